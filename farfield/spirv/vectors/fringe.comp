// Anti-aliases what is at its own height. The visibility buffer has only the samples that it covers
// wholly, so each sample next to one of those is draped with its own share of that primitive.
#version 460
#include "columns.glsl"
#include "drape.glsl"
#include "vectors/trace.glsl"

uint materials_at(int x, int top) {
    return view.materials.at[column_index(clamp(x, 0, view.grid.x - 1), clamp(top, 0, view.grid.y - TILE))];
}

// `job.material` is that of the layer's rectangles, and `job.tint` its bit.
void main() {
    begin(0u);
    Style style = read_style();
    int top = top_row();
    if (top >= view.grid.y) return;
    FOR_EACH_TILE(left) {
        int x = left + lane();
        uint near = materials_at(x, top) | materials_at(x - 1, top) | materials_at(x + 1, top) | materials_at(x, top - TILE) | materials_at(x, top + TILE);
        if ((near & job.tint) == 0u) continue;
        FOR_EACH_ROW_OF(y, top) {
            int index = y * view.grid.x + x;
            float depth = view.depth.at[index];
            if (depth > 0.0 && view.ids.at[2 * index] >> RECORD_BITS == job.material) continue;
            vec4 most = vec4(0.0);
            [[dont_unroll]] for (int side = 0; side < 4; side++) {
                ivec2 other = clamp(ivec2(x, y) + ivec2(side & 1, ~side & 1) * (1 - (side & 2)), ivec2(0), ivec2(view.screen.xy) - 1);
                int beside = other.y * view.grid.x + other.x;
                uvec2 id = pair_at(view.ids, beside);
                [[dont_flatten]] if (id.x >> RECORD_BITS == job.material && view.depth.at[beside] > depth) {
                    Trace trace = trace_of(style, id.x & (1u << RECORD_BITS) - 1u, id.y >> 8);
                    vec2 found = measure(style, trace, ivec2(x, y));
                    float line = clamp(found.x + 0.5, 0.0, 1.0) * found.y;
                    float share = trace.casing > 0.0 ? clamp(found.x + trace.casing + 0.5, 0.0, 1.0) : line;
                    vec3 casing = (trace.is_marker ? style.marker_casing : style.casing).rgb;
                    if (share > most.a) most = vec4(mix(casing, palette(trace.style >> 8).rgb, line / share), share);
                }
            }
            [[dont_flatten]] if (most.a > 0.0) set_drape(index, painted(drape_at(index), most, false));
        }
    }
}
