#version 460
#include "points/quad.glsl"

void main() {
    vec3 rgb;
    int label;
    if (!read_quad(rgb, label)) discard;
}
