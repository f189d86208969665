#version 460
#include "relief.glsl"

void main() { cast_ray(); }
