// A thin layer of fair-weather cloud. It is a function of direction alone, and casts no shadow.
#ifndef CLOUDS_GLSL
#define CLOUDS_GLSL
#include "view.glsl"

float lattice(ivec2 corner) {
    uint mixed = uint(corner.x) * 0x9E3779B1u ^ uint(corner.y) * 0x85EBCA6Bu;
    mixed = (mixed ^ mixed >> 15) * 0x2C1B3C6Du;
    return float((mixed ^ mixed >> 13) & 0xFFFFu) / 65535.0;
}

float smooth_noise(vec2 at) {
    ivec2 cell = ivec2(floor(at));
    vec2 share = smoothstep(0.0, 1.0, fract(at));
    return mix(
        mix(lattice(cell), lattice(cell + ivec2(1, 0)), share.x),
        mix(lattice(cell + ivec2(0, 1)), lattice(cell + 1), share.x),
        share.y);
}

float cloud_density(vec2 at, int octaves) {
    float sum = 0.5, weight = 0.5;
    for (int i = 0; i < octaves; i++) {
        sum += weight * (smooth_noise(at) - 0.5);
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
