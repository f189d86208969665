#version 460
#include "relief/relief.glsl"

void main() { cast_ray(); }
