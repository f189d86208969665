#version 460
#include "clip.glsl"
#include "light.glsl"

layout(location = 0) in vec3 position;
layout(location = 1) flat in vec3 normal;
layout(location = 2) in float stripe;
layout(location = 0) out vec4 colour;

void main() {
    if (is_clipped(position)) discard;
    vec3 albedo = int(stripe) % 2 == 0 ? vec3(0.6, 0.02, 0.01) : vec3(0.8);
    colour = vec4(shade(albedo, normal, position, 1.0), 1.0);
}
