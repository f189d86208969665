// The word is a face's first vertex, or where a texture needs all three, the place of its indices.
#version 460
#include "shape.glsl"
#include "mesh/vertex.glsl"

layout(constant_id = 10) const int ATLAS = 0;

Corner corner_of(Draw draw, uint primitive, uint k) {
    uint vertex = vertex_of(draw, primitive, k);
    vec4 origin = record_vector(draw.record, 0u);
    precise vec3 position = origin.xyz + origin.w * stored_place(vertex).xyz;
    Corner corner = corner_at(draw, position);
    corner.word = ATLAS != 0 ? draw.first + 3u * primitive : vertex;
    return corner;
}
