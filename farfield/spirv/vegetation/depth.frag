#version 460
#include "vegetation/mask.glsl"

void main() {
    if (is_gap(plant_texel(0.0).a)) discard;
}
