// See POINT in catalog/points/payload.py. The record is the node's corner and cell; then its atlases'
// layers, and the size of its points, which is negative for round ones.
#version 460
#define SPLATS
#include "shape.glsl"
#include "points/look.glsl"

Corner corner_of(Draw draw, uint primitive, uint k) {
    uint point = vertex_of(draw, primitive, k);
    uvec2 place = pair_at(job.pool_0, 2u * point), look = pair_at(job.pool_0, 2u * point + 1u);
    uint upright = place.y, tint = look.x;
    vec4 node = record_vector(draw.record, 0u);
    float size = record_vector(draw.record, 1u).w;
    vec3 position = node.xyz + node.w / 256.0 * vec3(signed_halves(place.x), signed_halves(upright).x);
    int label = FILTERED != 0 || COLOURING == BY_CLASS ? shown_class(look.y) : 0;
    Corner corner = corner_at(draw, position);
    corner.word = uint(label) << 24 | (COLOURING == BY_INTENSITY ? upright >> 16 : tint & 0xFFFFFFu);
    corner.size = splat_size(position, float(int(tint >> 24)) * (node.w * abs(size) / 32.0), size < 0.0);
    if (label < 0) corner.clip = NOWHERE;
    return corner;
}
