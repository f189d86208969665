// Sets a bit in the picture's word for each pixel inside a highlighted volume. Shading reads it.
#version 460
#include "columns.glsl"
#include "contours.glsl"

layout(set = 1, binding = 0) uniform sampler2DArray contour_map;

void main() {
    begin(0u);
    // The pixels in which it can be; the map's origin; `scale` and `pages_and_margin`.
    vec4 area = job.parameters.at[0], origin = job.parameters.at[1];
    vec4 scale = job.parameters.at[2], pages = job.parameters.at[3];
    int top = top_row();
    if (top >= view.grid.y || float(top + TILE) < area.y || float(top) > area.w) return;
    FOR_EACH_TILE(left) {
        int x = left + lane();
        if (float(x) >= area.x && float(x) <= area.z) {
            [[dont_unroll]] for (int y = top; y < top + TILE; y++) {
                int index = y * view.grid.x + x;
                float depth = view.depth.at[index];
                if (depth > 0.0 && near_contours(contour_map, position_at(ivec2(x, y), depth), origin.xyz, scale, pages.xyz)) {
                    view.picture.at[index] |= job.tint;
                }
            }
        }
    }
}
