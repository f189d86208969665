// Twelve triangles for each mast. The record is a node's origin from the eye and the number of
// stripes; then a mast's size. The word is the mast's place in the pool, above its face.
#version 460
#include "shape.glsl"

Corner corner_of(Draw draw, uint primitive, uint k) {
    uint mast = min(draw.vertex + primitive / 12u, job.last_vertex), face = primitive % 12u / 2u;
    uint axis = face / 2u, on_face = primitive % 2u + k;
    vec3 unit;
    unit[axis] = face % 2u;
    unit[(axis + 1u) % 3u] = on_face % 2u;
    unit[(axis + 2u) % 3u] = on_face / 2u;
    vec3 foot = record_vector(draw.record, 0u).xyz + Vectors(job.pool_0).at[mast].xyz;
    Corner corner = corner_at(draw, foot + record_vector(draw.record, 1u).xyz * (unit - vec3(0.5, 0.5, 0.0)));
    corner.word = mast << 3 | face;
    return corner;
}
