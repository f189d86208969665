// The clip volume, which is left out of all that is drawn, and the clip region, which alone is kept.
#ifndef CLIP_GLSL
#define CLIP_GLSL
#include "contours.glsl"

layout(set = 0, binding = 1) uniform sampler2DArray clip_map;

bool is_clipped(vec3 position) {
    return near_contours(clip_map, position, view.clip_origin.xyz, view.clip_layout[0], view.clip_layout[1].xyz);
}

// The region's outline is in bands from south to north. A row for each has the rows of its edges,
// first and end. An edge has x and y of its start, y of its end, and its change of x with y.
bool in_outline(vec2 position) {
    vec2 at = position - view.region_origin.xy;
    vec2 rows = view.region_edges.at[int(clamp(at.y * view.region_bands.x, 0.0, view.region_bands.y - 1.0))].xy;
    bool inside = false;
    for (int row = int(rows.x); row < int(rows.y); row++) {
        vec4 edge = view.region_edges.at[row];
        inside = inside != ((edge.y <= at.y) != (edge.z <= at.y) && at.x < edge.x + (at.y - edge.y) * edge.w);
    }
    return inside;
}

bool in_region(vec3 position) {
    return position.z >= view.region_origin.z && position.z <= view.region_origin.w && in_outline(position.xy);
}

#endif
