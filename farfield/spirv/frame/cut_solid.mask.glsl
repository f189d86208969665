// Triangles that fade, reach into the clip volume or are drawn as wires.
#version 460
#include "mask.glsl"

bool covers(inout Fragment fragment) { return !faded_out(fragment); }
