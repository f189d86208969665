#version 460
#include "sea.glsl"

void main() { meet_sea(); }
