// A square or round point of one colour. For any pass that draws samples as points.
#version 460
#include "clip.glsl"

layout(constant_id = 12) const int ROUND = 0;

layout(location = 0) flat in vec3 position;
layout(location = 1) flat in vec4 radiance;
layout(location = 0) out vec4 colour;

void main() {
    if (is_clipped(position)) discard;
    if (ROUND != 0 && dot(gl_PointCoord - 0.5, gl_PointCoord - 0.5) > 0.25) discard;
    colour = radiance;
}
