#version 460
#include "points/quad.glsl"

layout(location = 0) out vec4 colour;

void main() {
    vec3 rgb;
    int label;
    if (!read_quad(rgb, label)) discard;
    float intensity = 0.0;
    if (COLOURING == BY_INTENSITY) intensity = textureLod(intensity_atlas, vec3(uv, layers.y), 0.0).x;
    colour = point_colour(rgb, position.z, intensity, label);
}
