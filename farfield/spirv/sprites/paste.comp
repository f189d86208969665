// Puts newly drawn pixels into the kept picture. Those of its area that were not drawn are lost.
#version 460
#include "sprites/samples.glsl"
#include "floor.glsl"

void main() {
    begin(0u);
    read_parameters();
    int top = area.y + top_row(), samples = view.switches.w;
    ivec2 drawn_size = nearest(view.screen.xy) / samples;
    int drawn_stride = drawn_size.x + STRIP - 1 & -STRIP;
    if (top >= area.w) return;
    FOR_EACH_TILE(left) {
        int x = area.x + left + lane();
        if (x < area.z) FOR_EACH_ROW_OF(y, top) {
            ivec2 place = ivec2(x, y) - drawn_corner, at = clamp(place, ivec2(0), drawn_size - 1), middle = at * samples + (samples >> 1);
            uint colour = job.pool_0.at[at.y * drawn_stride + at.x] & 0xFFFFFFu;
            float depth = view.depth.at[middle.y * view.grid.x + middle.x];
            float own_depth = depth;
            [[dont_flatten]] if (view.floor_middle.w > 0.0 && depth == 0.0) {
                vec3 position;
                if (meets_floor(middle, position)) {
                    vec4 clip = to_clip(position);
                    own_depth = clamp(clip.z / clip.w, 0.0, 1.0);
                }
            }
            keep(ivec2(x, y), Sample(colour, own_depth, vec2(0.0), at != place));
            show(ivec2(x, y), colour, depth);
        }
    }
}
