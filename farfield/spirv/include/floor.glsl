// The backdrop under a city with no terrain, which light fields show between their buildings too.
#ifndef FLOOR_GLSL
#define FLOOR_GLSL

layout(push_constant) uniform Floor {
    vec4 middle;  // from the eye; w: 1 over the width of the rim in which it fades
    vec2 reach;
} plate;

#include "paving.glsl"
const float PAVING_SHELTER = 0.45;
const float CLEAR_METRES = 14000.0;

// How much of the sky it covers at a position that is so many metres ahead.
float floor_cover(vec3 position, float ahead) {
    vec2 outside = max(abs(position.xy - plate.middle.xy) - plate.reach, 0.0) * plate.middle.w;
    float rim = 1.0 + dot(outside, outside);
    return CLEAR_METRES / ((CLEAR_METRES + ahead) * rim * rim);
}

#endif
