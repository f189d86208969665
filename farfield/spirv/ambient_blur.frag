// The mean openness of a 4 x 4 block, in four taps, to multiply the radiance by.
#version 460
#include "view.glsl"

layout(set = 1, binding = 0) uniform sampler2D openness;

layout(location = 0) out vec4 factor;

float tap(float x, float y) {
    return textureLod(openness, (gl_FragCoord.xy + vec2(x, y)) / view.screen.xy, 0.0).x;
}

void main() {
    factor = vec4(0.25 * (tap(-1.5, -1.5) + tap(0.5, -1.5) + tap(-1.5, 0.5) + tap(0.5, 0.5)));
}
