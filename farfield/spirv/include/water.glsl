// Deep water that mirrors the sky at grazing angles and glitters towards the sun.
#ifndef WATER_GLSL
#define WATER_GLSL
#include "atmosphere.glsl"
#include "light.glsl"
#include "noise.glsl"

const vec3 DEEP = vec3(0.012, 0.055, 0.095);
const vec3 UP = vec3(0.0, 0.0, 1.0);

// From -0.5 to 0.5, for waves of a length in metres. Those under a pixel or two are flat.
float swell(vec2 place, int metres, float pixel) {
    float resolved = clamp(float(metres) / pixel - 1.0, 0.0, 1.0);
    return resolved * (smooth_noise(place / float(metres), 4096 / metres) - 0.5);
}

vec3 water_radiance(vec3 position) {
    vec3 to_eye = towards_eye(position);
    float up = max(to_eye.z, 0.0);
    // Waves tilt the mirror, so it never shows the horizon itself and never becomes perfect.
    float tilt = 0.075;
    if (SHADOWS != 0) {  // a frame that cannot afford shadows goes without ripples too
        vec2 place = position.xy + view.eye.xy;
        float pixel = pixel_size(position) / max(up, 0.01);
        tilt += 0.07 * swell(place, 256, pixel) + 0.05 * swell(place, 32, pixel)
            + 0.06 * swell(place, 4, pixel) + 0.08 * swell(place, 1, pixel);
    }
    float steepness = clamp(up + tilt, 0.0, 1.0);
    float fresnel = 0.04 + 0.96 * pow(1.0 - steepness, 4.0);
    vec3 mirrored = clear_sky(view.horizon_colour.rgb, view.zenith_colour.rgb, steepness + 0.01);
    float glitter = 0.9 * pow(max(normalize(to_eye + view.sun_direction.xyz).z, 0.0), 90.0);
    vec3 water = mix(shade(DEEP, UP, position, 1.0), mirrored, fresnel);
    return water + view.sun_colour.rgb * glitter * (0.1 + fresnel) * sunlight(position, UP);
}

#endif
