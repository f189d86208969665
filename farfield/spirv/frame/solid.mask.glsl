// Triangles that are drawn whole.
#version 460
#define SOLID
#include "mask.glsl"

bool covers(inout Fragment fragment) { return true; }
