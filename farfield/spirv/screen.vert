// One triangle over the whole target.
#version 460
#include "view.glsl"

layout(location = 0) out vec2 screen;  // from -1 to 1
layout(location = 1) out vec3 ray;     // advances one metre ahead

void main() {
    screen = vec2(gl_VertexIndex & 2, gl_VertexIndex << 1 & 2) * 2.0 - 1.0;
    vec3 near = from_depth(screen, 1.0);
    ray = view.forward.w > 0.0 ? view.forward.xyz : near / dot(near, view.forward.xyz);
    gl_Position = vec4(screen, 0.0, 1.0);
}
