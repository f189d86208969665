// One quad, facing the eye from which the impostor was drawn. The record is that eye and the quad's
// distance from it; the quad's top left from there, its steps across and down; its size in texels.
#version 460
#define VARYINGS 5
#include "shape.glsl"

Corner corner_of(Draw draw, uint primitive, uint k) {
    uint which = primitive + k;
    vec2 along = vec2(which & 1u, which >> 1);
    vec3 on_quad = record_vector(draw.record, 1u).xyz
        + along.x * record_vector(draw.record, 2u).xyz + along.y * record_vector(draw.record, 3u).xyz;
    Corner corner = corner_at(draw, record_vector(draw.record, 0u).xyz + on_quad);
    // A texel is left at the rim for the mask's reach.
    corner.uv = 1.0 + along * (record_vector(draw.record, 4u).xy - 2.0);
    corner.extra = vec3(dot(on_quad, view.forward.xyz), 0.0, 0.0);
    return corner;
}
