#version 460
#include "view.glsl"

layout(location = 0) in uvec4 stored;
layout(location = 1) in vec4 origin;

layout(location = 0) out vec3 position;
invariant gl_Position;

void main() {
    position = origin.xyz + origin.w * vec3(stored.xyz);
    gl_Position = to_clip(position);
}
