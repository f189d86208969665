// Along each edge of a hole: a wall between the terrain and its cover, and a ledge under the cover,
// whose coarse nodes may end short of the wall. Or a tile's lip, as high as the tile may be off. Or the
// floor, which is all that shows through an open building or a tear in the cover.
#version 460
#include "shape.glsl"
#include "terrain/casters.glsl"
#include "terrain/hole.glsl"

layout(constant_id = 10) const int PART = 0;
const int LIP = 1, FLOOR = 2;

Corner corner_of(Draw draw, uint primitive, uint k) {
    if (PART == FLOOR) {
        return corner_at(draw, hole_origin(draw.record) + hole_table(draw.record).at[draw.first + 3u * primitive + k].xyz);
    }
    uint row = draw.first + 2u * (primitive >> (PART == LIP ? 1u : 2u)), place = 3u * (primitive & 1u) + k;
    bool at_end = (44u >> place & 1u) != 0u, at_foot = (50u >> place & 1u) != 0u;
    Vectors table = hole_table(draw.record);
    vec4 start = table.at[row], end = table.at[row + 1u], own = at_end ? end : start;
    vec2 along = normalize(end.xy - start.xy + 1e-12), inwards = vec2(-along.y, along.x);
    vec3 origin = hole_origin(draw.record), position = origin + own.xyz;
    float pixel = pixel_size(position), slack = (view.screen.w + 0.5) * pixel;
    bool elsewhere = false;
    if (PART == LIP) {
        vec4 tile = record_vector(draw.vertex, 0u);
        elsewhere = any(lessThan(max(start.xy, end.xy), tile.xy)) || any(greaterThan(min(start.xy, end.xy), tile.zw));
        position.z += (record_vector(draw.record, 0u).w + 0.25 * pixel) * (at_foot ? -1.0 : 1.0);
        position -= 0.25 * pixel * view.forward.xyz;  // before the wall
    } else if ((primitive & 2u) == 0u) {
        position.z = origin.z + (at_foot ? min(min(own.z, own.w) - 2.0 * slack, record_vector(draw.record, 5u).w) : max(own.z, own.w) - 0.125 * pixel);
    } else {
        position.z = origin.z + own.w - (at_foot ? 2.0 : 1.0) * slack;
        if (at_foot) position.xy += slack * (2.0 * inwards + (at_end ? along : -along));
    }
    Corner corner = corner_at(draw, position + step_back());
    corner.word = row;
    if (elsewhere) corner.clip = NOWHERE;
    return corner;
}
