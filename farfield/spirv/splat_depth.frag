#version 460
#include "clip.glsl"

layout(constant_id = 12) const int ROUND = 0;

layout(location = 0) flat in vec3 position;

void main() {
    if (is_clipped(position)) discard;
    if (ROUND != 0 && dot(gl_PointCoord - 0.5, gl_PointCoord - 0.5) > 0.25) discard;
}
