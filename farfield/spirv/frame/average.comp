// Adds the picture to the mean of those before it, in linear light. `job.first` is their number.
//
// The mean keeps ten bits of its root, and with the last of `job.end` it becomes a picture itself.
#version 460
#include "columns.glsl"

void main() {
    begin(0u);
    int top = top_row();
    if (top >= view.grid.y) return;
    FOR_EACH_TILE(left) {
        FOR_EACH_ROW_OF(y, top) {
            int index = y * view.grid.x + left + lane();
            uint word = job.first == 0u ? 0u : job.target.at[index];
            vec3 root = vec3(ivec3(word, word >> 10, word >> 20) & 1023) * (1.0 / 1023.0);
            vec3 shade = unorm8(view.picture.at[index]).rgb;
            vec3 light = mix(pow((shade + 0.055) / 1.055, vec3(2.4)), shade / 12.92, lessThan(shade, vec3(0.04045)));
            light = min(mix(root * root, light, 1.0 / float(job.first + 1u)), 1.0);
            root = 1023.0 * sqrt(light);
            word = uint(nearest(root.x) | nearest(root.y) << 10 | nearest(root.z) << 20);
            job.target.at[index] = job.first + 1u == job.end ? packed_bytes(as_srgb(light)) | 0xFF000000u : word;
        }
    }
}
