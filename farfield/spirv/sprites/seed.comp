// Finds the nearest depth that moves into each tile, from one sample in sixteen.
#version 460
#include "sprites/samples.glsl"

void main() {
    job = pushed.job.at;
    read_parameters();
    int top = top_row();
    FOR_EACH_TILE(left) {
        FOR_EACH_ROW_OF(y, top) {
            ivec2 pixel = 4 * ivec2(left + lane(), y) + 2;
            if (all(lessThan(pixel, size))) {
                vec3 moved = carried(forwards, vec2(pixel), sample_at(pixel).depth);
                ivec2 at = nearest(moved.xy);
                if (moved.z > 0.0 && all(lessThan(uvec2(at), uvec2(size)))) atomicMax(job.indices.at[tile_index(at)], depth_bits(moved.z));
            }
        }
    }
}
