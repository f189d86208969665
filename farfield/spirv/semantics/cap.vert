#version 460
#include "view.glsl"

layout(push_constant) uniform Caps { vec3 origin; } caps;

layout(location = 0) in vec4 place;   // w: the role
layout(location = 1) in vec4 facing;  // w: metres above the ground
layout(location = 2) in vec3 reach;

layout(location = 0) out vec3 position;
layout(location = 1) out vec4 normal;
layout(location = 2) flat out vec4 probe;

void main() {
    position = caps.origin + place.xyz;
    normal = facing;
    probe = vec4(reach, place.w);
    gl_Position = to_clip(position);
}
