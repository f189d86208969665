// The backdrop under a city with no terrain, which light fields show between their buildings too.
// It takes shadows, but has no depth and cannot be picked.
#ifndef FLOOR_GLSL
#define FLOOR_GLSL
#include "view.glsl"

// The linear albedo of paved ground.
const vec3 PAVING = vec3(0.2, 0.192, 0.172);
const float PAVING_SHELTER = 0.45;
const float CLEAR_METRES = 14000.0;

// Sunlit streets and roofs throw warm light on the walls around them.
vec3 bounced(vec3 albedo, float shelter) {
    return albedo * view.sun_colour.rgb * (0.2 * shelter * max(view.sun_direction.z, 0.0));
}

// How much of the sky it covers at a position. `middle` is from the eye, and its w is 1 over the
// width of the rim in which it fades.
float floor_cover(vec4 middle, vec2 reach, vec3 position) {
    vec2 outside = max(abs(position.xy - middle.xy) - reach, 0.0) * middle.w;
    float rim = 1.0 + dot(outside, outside);
    return CLEAR_METRES / ((CLEAR_METRES + max(dot(position, view.forward.xyz), 0.0)) * rim * rim);
}

// Whether a pixel's ray meets the view's floor, and where.
bool meets_floor(ivec2 pixel, out vec3 position) {
    vec3 way = unprojected(pixel, 0.0).xyz;
    precise vec3 met = way * (view.floor_middle.z / min(way.z, -1e-6));
    position = met;
    return way.z < 0.0;
}

#endif
