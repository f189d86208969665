// Deep water that mirrors the sky at grazing angles and glitters towards the sun.
#ifndef WATER_GLSL
#define WATER_GLSL
#include "light.glsl"

const vec3 DEEP = vec3(0.012, 0.055, 0.095);
const vec3 UP = vec3(0.0, 0.0, 1.0);

vec3 water_radiance(vec3 position) {
    vec3 to_eye = towards_eye(position);
    // Waves tilt the mirror, so it never shows the horizon itself and never becomes perfect.
    float fresnel = 0.03 + 0.55 * pow(1.0 - max(to_eye.z, 0.0), 5.0);
    vec3 mirrored = mix(view.horizon_colour.rgb, view.zenith_colour.rgb, 0.45 + 0.55 * to_eye.z);
    float glitter = 0.9 * pow(max(normalize(to_eye + view.sun_direction.xyz).z, 0.0), 90.0);
    vec3 water = mix(shade(DEEP, UP, position, 1.0), mirrored, fresnel);
    return water + view.sun_colour.rgb * glitter * (0.1 + fresnel) * sunlight(position, UP);
}

#endif
