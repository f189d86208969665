// A backdrop for a city with no terrain. It takes shadows, but has no depth and cannot be picked.
#version 460
#include "light.glsl"

layout(set = 2, binding = 1) uniform sampler2D depth_map;

layout(push_constant) uniform Floor {
    vec4 middle;  // from the eye; w: 1 over the width of the rim in which it fades
    vec2 reach;
} plate;

layout(location = 1) noperspective in vec3 ray;
layout(location = 0) out vec4 colour;

const vec3 PAVING = vec3(0.17, 0.168, 0.155);
const float CLEAR_METRES = 14000.0;

void main() {
    vec3 way = ray / vec3(1.0, 1.0, view.warp.x);
    float ahead = plate.middle.z / min(way.z, -1e-6);
    vec3 position = way * ahead;
    vec2 outside = max(abs(position.xy - plate.middle.xy) - plate.reach, 0.0) * plate.middle.w;
    float rim = 1.0 + dot(outside, outside);
    bool seen = ray.z < 0.0 && texelFetch(depth_map, ivec2(gl_FragCoord.xy), 0).x == 0.0;
    float cover = seen ? CLEAR_METRES / ((CLEAR_METRES + ahead) * rim * rim) : 0.0;
    if (cover == 0.0) discard;
    // Beyond the shadow maps' depth nothing casts, so the point moves up its ray into their range.
    float beyond = max(-(view.to_light * vec4(position, 1.0)).z, 0.0);
    if (SHADOWS != 0) position += view.sun_direction.xyz * (beyond / max(view.shadow.y, 1e-9));
    colour = vec4(shade(PAVING, vec3(0.0, 0.0, 1.0), position, 1.0), cover);
}
