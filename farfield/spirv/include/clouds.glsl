// A thin layer of fair-weather cloud. It is a function of direction alone, and casts no shadow.
#ifndef CLOUDS_GLSL
#define CLOUDS_GLSL
#include "noise.glsl"
#include "view.glsl"

float cloud_density(vec2 at, int octaves) {
    float sum = 0.5, weight = 0.5;
    for (int i = 0; i < octaves; i++) {
        sum += weight * (smooth_noise(at, 1 << 16) - 0.5);
        at = mat2(1.66, 1.24, -1.24, 1.66) * at + 7.3;
        weight *= 0.54;
    }
    return sum;
}

// `way` is a unit vector above the horizon.
vec3 under_clouds(vec3 sky, vec3 way, vec3 glow) {
    // The layer curves down with the earth, so it stays finite at the horizon.
    vec2 at = 2.2 * way.xy / (way.z + 0.1);
    float density = cloud_density(at, 7);
    float cover = smoothstep(0.52, 0.72, density) * smoothstep(0.01, 0.09, way.z);
    // Cloud is bright where there is less of it towards the sun and upwards.
    vec2 towards = 0.12 * view.sun_direction.xy - 0.1 * way.xy;
    float lit = clamp(0.7 + 4.5 * (density - cloud_density(at + towards, 4)), 0.0, 1.0);
    lit *= 1.0 - 0.5 * smoothstep(0.65, 0.85, density);
    vec3 cloud = 0.5 * view.horizon_colour.rgb + 0.35 * view.sky_colour.rgb
        + 0.46 * lit * view.sun_colour.rgb + glow;
    return mix(sky, cloud, 0.92 * cover);
}

#endif
