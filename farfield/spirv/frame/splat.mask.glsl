// Splats that are drawn whole.
#version 460
#define SOLID
#define SPLATS
#include "mask.glsl"

bool covers(inout Fragment fragment) { return true; }
