// Notes which materials each column of a tile shows, and marks the shadow pages that its pixels need.
#version 460
#include "light.glsl"
#include "floor.glsl"
#include "frame/output.glsl"
#include "frame/marks.glsl"

layout(constant_id = 10) const int MARKS = 0;
layout(constant_id = 11) const int FLOORED = 0;

void main() {
    begin(0u);
    int top = top_row(), last_row = nearest(view.screen.y) - 1;
    if (top >= view.grid.y) return;
    // The place in the table that was marked last, and its page.
    uvec2 marked = uvec2(~0u);
    FOR_EACH_TILE(left) {
        int x = left + lane();
        bool on_screen = float(x) < view.screen.x, floored = MARKS != 0 && view.floor_middle.w > 0.0;
        // All rows at once, with no branch between them, so that they overlap.
        float depths[TILE], nearest_depth = 0.0, farthest = 1.0;
        [[unroll]] for (int row = 0; row < TILE; row++) {
            depths[row] = view.depth.at[min(top + row, last_row) * view.grid.x + x];
            nearest_depth = max(nearest_depth, depths[row]);
            farthest = min(farthest, depths[row]);
        }
        uint materials = farthest == 0.0 ? material_bit(0u) : 0u;
        [[dont_flatten]] if (on_screen && (nearest_depth > 0.0 || floored)) {
            uvec2 pages[TILE];
            bool fresh = false;
            [[unroll]] for (int row = 0; row < TILE; row++) {
                ivec2 pixel = ivec2(x, min(top + row, last_row));
                bool drawn = depths[row] > 0.0, met = drawn;
                uint id = view.ids.at[2 * (pixel.y * view.grid.x + x)];
                materials |= drawn ? material_bit(id >> RECORD_BITS) : 0u;
                vec3 position = position_at(pixel, drawn ? depths[row] : 1.0), on_floor;
                if (FLOORED != 0 && floored && !drawn) {
                    met = meets_floor(pixel, on_floor);
                    position = on_floor;
                }
                if (MARKS != 0) {
                    pages[row] = mix(marked, mark_for(position), bvec2(met));
                    fresh = fresh || pages[row] != marked;
                }
            }
            [[dont_flatten]] if (MARKS != 0 && fresh) {
                uvec2 before = marked;
                [[unroll]] for (int row = 0; row < TILE; row++) {
                    [[dont_flatten]] if (pages[row] != marked && pages[row] != before) {
                        marked = pages[row];
                        mark(int(marked.x), marked.y);
                    }
                }
            }
        }
        view.materials.at[column_index(x, top)] = on_screen ? materials : 0u;
    }
}
