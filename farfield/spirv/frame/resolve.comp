// Each pixel of a supersampled picture is the mean of its samples, in linear light.
#version 460
#include "columns.glsl"

void main() {
    begin(0u);
    int samples = view.switches.w, top = top_row();
    ivec2 size = nearest(view.screen.xy) / samples;
    FOR_EACH_TILE(left) {
        int x = left + lane();
        for (int y = top; y < min(top + TILE, size.y) && x < size.x; y++) {
            vec3 sum = vec3(0.0);
            for (int row = y * samples; row < (y + 1) * samples; row++) {
                for (int i = 0; i < samples; i++) {
                    uint word = view.picture.at[row * view.grid.x + x * samples + i];
                    vec3 root = vec3(ivec3(word, word >> 11, word >> 22) & 2047) * (1.0 / vec3(2047.0, 2047.0, 1023.0));
                    sum += root * root;
                }
            }
            job.target.at[y * int(job.stride) + x] = packed_bytes(as_srgb(sum / float(samples * samples))) | 0xFF000000u;
        }
    }
}
