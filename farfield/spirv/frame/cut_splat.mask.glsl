// Splats that reach into the clip volume.
#version 460
#define SPLATS
#include "mask.glsl"

bool covers(inout Fragment fragment) { return true; }
