// A vertex is x, y, z, and whether it is the foot of a skirt. render/terrain/draw.py has the record.
#version 460
#include "shape.glsl"

Corner corner_of(Draw draw, uint primitive, uint k) {
    uvec2 vertex = pair_at(job.pool_0, vertex_of(draw, primitive, k));
    vec2 level = halves(vertex.x), upright = halves(vertex.y);
    vec4 origin = record_vector(draw.record, 0u);
    precise vec3 position = origin.xyz + record_vector(draw.record, 1u).xyz * vec3(level, upright.x);
    // No border dips under the source, so a crack is at most the tile's own error. Between exact
    // tiles, rounding can still leave pinholes.
    if (upright.y != 0.0) position.z -= max(origin.w, 0.125 * pixel_size(position));
    return corner_at(draw, position);
}
