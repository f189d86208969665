#version 460
#define VARYINGS 2
#include "shape.glsl"
#include "semantics/cap.glsl"

Corner corner_of(Draw draw, uint primitive, uint k) {
    uint vertex = vertex_of(draw, primitive, k);
    Corner corner = corner_at(draw, record_vector(draw.record, 0u).xyz + cap_vector(vertex, POSITION));
    corner.word = vertex;
    corner.uv = vec2(cap_number(vertex, HEIGHT), 0.0);
    return corner;
}
