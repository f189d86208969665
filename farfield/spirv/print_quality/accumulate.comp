// Adds the pixels at `job.pool_0` to the mean of the `job.first` before them, in linear light and
// weighed by their alpha. With the last of `job.end`, the mean takes their place.
//
// It keeps 16 bits of its root, so a colour that all samples have comes out exactly.
#version 460
#include "columns.glsl"
#include "coverage.glsl"

void main() {
    begin(0u);
    int top = top_row(), rows = nearest(view.screen.y) / view.switches.w;
    if (top >= rows) return;
    float share = 1.0 / float(job.first + 1u);
    FOR_EACH_TILE(left) {
        FOR_EACH_ROW_OF(y, top) {
            if (y >= rows) break;
            int index = y * int(job.stride) + left + lane();
            uvec2 words = job.first == 0u ? uvec2(0u) : pair_at(job.target, index);
            vec4 root = vec4(halves(words.x), halves(words.y)) * (1.0 / 65535.0), pixel = off_paper(job.pool_0.at[index]);
            vec4 mean = min(mix(root * root, vec4(from_srgb(pixel.rgb), 1.0) * pixel.a, share), 1.0);
            [[dont_flatten]] if (job.first + 1u == job.end) {
                job.pool_0.at[index] = on_paper(back_to_srgb(mean.rgb / max(mean.a, 1e-6)), mean.a);
            } else {
                root = 65535.0 * sqrt(mean);
                set_pair(job.target, index, uvec2(nearest(root.x) | nearest(root.y) << 16, nearest(root.z) | nearest(root.w) << 16));
            }
        }
    }
}
