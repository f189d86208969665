// From radiance and depth to the picture: sky, haze, tone mapping, and each pixel's mean sample.
#version 460
#include "atmosphere.glsl"
#include "clouds.glsl"

layout(constant_id = 10) const int ATMOSPHERE = 1;
layout(constant_id = 11) const int SAMPLES = 1;  // along each side
layout(constant_id = 12) const int CLOUDS = 0;

layout(set = 1, binding = 0) uniform sampler2D radiance_map;
layout(set = 1, binding = 1) uniform sampler2D depth_map;

layout(location = 0) out vec4 colour;
layout(location = 1) noperspective in vec3 ray;
layout(location = 2) noperspective in float ray_to_sun;
layout(location = 3) flat in Air air;

// What a pixel's samples share.
struct Backdrop {
    vec3 sky;
    vec3 haze;
    float span;
};

Backdrop backdrop() {
    float span = length(ray), shortening = 1.0 / span;
    float sunward = 0.5 + 0.5 * ray_to_sun * shortening;
    float wide = sunward * sunward;
    wide *= wide;
    wide *= wide;
    float halo = max(sunward * 40.0 - 39.0, 0.0);
    halo *= halo;
    halo *= halo;
    float disc = clamp((sunward - 0.99997) * 8e4, 0.0, 1.0);
    vec3 glow = air.glow * (0.4 * wide + 0.5 * halo * halo);

    float up = ray.z * shortening;
    vec3 sky = clear_sky(air.horizon, air.zenith, up)
        + (glow + 30.0 * disc * air.glow) * clamp(1.0 + 4.0 * up, 0.0, 1.0);
    if (CLOUDS != 0 && up > 0.0) sky = under_clouds(sky, ray * shortening, glow);
    return Backdrop(sky, air.horizon + glow, span);
}

// Depth 0 is the sky, over which a pass's own backdrop may lie by its alpha.
vec3 developed(Backdrop behind, vec4 sampled, float depth) {
    vec3 radiance = sampled.rgb;
    if (ATMOSPHERE != 0) {
        float veil = behind.span / (behind.span + max(depth * air.haze.x + ray.z * air.haze.y, 0.0));
        // Thin haze is blue, and thick haze has the horizon's colour.
        radiance = mix(radiance, behind.haze, veil + veil * (1.0 - veil) * vec3(-0.42, -0.25, 0.2));
    }
    return tone_mapped(depth > 0.0 ? radiance : mix(behind.sky, sampled.rgb, sampled.a));
}

// Within a quarter of an 8-bit step, with no pow.
vec3 as_srgb(vec3 light) {
    vec3 r = sqrt(light);
    vec3 curve = (((0.371067 * r - 1.21337) * r + 1.611348) * r - 1.212414) * r + 1.481658;
    return mix(curve * r - 0.037951, 12.92 * light, lessThan(light, vec3(0.0031308)));
}

void main() {
    ivec2 first = ivec2(gl_FragCoord.xy) * SAMPLES;
    Backdrop behind = backdrop();
    vec3 sum = vec3(0.0);
    for (int y = 0; y < SAMPLES; y++) {
        for (int x = 0; x < SAMPLES; x++) {
            ivec2 texel = first + ivec2(x, y);
            float depth = texelFetch(depth_map, texel, 0).x;
            sum += developed(behind, texelFetch(radiance_map, texel, 0), depth);
        }
    }
    colour = vec4(as_srgb(sum / float(SAMPLES * SAMPLES)), 1.0);
}
