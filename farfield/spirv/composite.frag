// Adds sky and haze, averages each pixel's samples, and tone maps.
#version 460
#include "develop.glsl"

layout(constant_id = 11) const int SAMPLES = 1;  // along each side

layout(set = 1, binding = 0) uniform sampler2D radiance_map;
layout(set = 1, binding = 1) uniform sampler2D depth_map;

layout(location = 0) out vec4 colour;

void main() {
    ivec2 first = ivec2(gl_FragCoord.xy) * SAMPLES;
    vec3 sum = vec3(0.0);
    for (int y = 0; y < SAMPLES; y++) {
        for (int x = 0; x < SAMPLES; x++) {
            ivec2 texel = first + ivec2(x, y);
            float depth = texelFetch(depth_map, texel, 0).x;
            sum += developed(texelFetch(radiance_map, texel, 0), depth);
        }
    }
    colour = vec4(sum / float(SAMPLES * SAMPLES), 1.0);
}
