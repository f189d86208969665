// Notes which materials each column of a tile shows, and marks the shadow pages that its pixels need.
#version 460
#include "light.glsl"
#include "floor.glsl"
#include "frame/output.glsl"

layout(constant_id = 10) const int MARKS = 0;

uint last_tag = 0u;
int last_level = -1;

// The word after the marks says that two pages fell on one place of a torus.
void mark(vec3 position) {
    PagePlace place = page_place(position);
    ivec2 biased = clamp(place.page, -32767, 32767) + 32768;
    uint tag = uint(biased.x | biased.y << 16);
    [[dont_flatten]] if (tag != last_tag || place.level != last_level) {
        last_tag = tag;
        last_level = place.level;
        [[dont_flatten]] if (job.target.at[table_index(place)] != tag) {
            uint before = atomicExchange(job.target.at[table_index(place)], tag);
            if (before != 0u && before != tag) atomicOr(job.target.at[PAGE_LEVELS * TABLE_SIDE * TABLE_SIDE], 1u);
        }
    }
}

void main() {
    begin(0u);
    int top = top_row(), bottom = min(top + TILE, nearest(view.screen.y));
    if (top >= view.grid.y) return;
    FOR_EACH_TILE(left) {
        int x = left + lane();
        uint materials = 0u;
        if (float(x) < view.screen.x) {
            [[dont_unroll]] for (int y = top; y < bottom; y++) {
                int index = y * view.grid.x + x;
                float depth = view.depth.at[index];
                uint material = 0u;
                vec3 position;
                bool met = depth > 0.0;
                [[dont_flatten]] if (met) {
                    material = view.ids.at[2 * index] >> RECORD_BITS;
                    position = position_at(ivec2(x, y), depth);
                } else if (MARKS != 0) {
                    [[dont_flatten]] if (view.floor_middle.w > 0.0) met = meets_floor(ivec2(x, y), position);
                }
                if (MARKS != 0 && met) mark(position);
                materials |= material_bit(material);
            }
        }
        view.materials.at[column_index(x, top)] = materials;
    }
}
