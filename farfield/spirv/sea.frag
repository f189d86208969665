#version 460
#include "water.glsl"
#include "sea.glsl"

layout(location = 0) out vec4 colour;

void main() { colour = vec4(water_radiance(meet_sea()), 1.0); }
