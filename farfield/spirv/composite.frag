// From radiance and depth to the picture: sky, haze, tone mapping, and each pixel's mean sample.
#version 460
#include "atmosphere.glsl"

layout(constant_id = 10) const int ATMOSPHERE = 1;
layout(constant_id = 11) const int SAMPLES = 1;  // along each side

layout(set = 1, binding = 0) uniform sampler2D radiance_map;
layout(set = 1, binding = 1) uniform sampler2D depth_map;

layout(location = 0) out vec4 colour;
layout(location = 1) noperspective in vec3 ray;
layout(location = 2) noperspective in float ray_to_sun;
layout(location = 3) flat in Air air;

// Depth 0 is the sky, over which a backdrop may lie by its alpha.
vec3 developed(vec4 sampled, float depth) {
    float span = length(ray), shortening = 1.0 / span;
    float up = ray.z * shortening, sunward = 0.5 + 0.5 * ray_to_sun * shortening;
    float wide = sunward * sunward;
    wide *= wide;
    wide *= wide;
    float halo = max(sunward * 40.0 - 39.0, 0.0);
    halo *= halo;
    halo *= halo;
    float disc = clamp((sunward - 0.99997) * 8e4, 0.0, 1.0);
    float glow = 0.4 * wide + 0.5 * halo * halo;

    // Under the horizon the sky darkens a little, so that the edge of the data stands out.
    float away = abs(up) / (abs(up) + 0.3);
    vec3 sky = mix(air.horizon, up > 0.0 ? air.zenith : 0.52 * air.horizon, 1.3 * away);
    sky = mix(sky + air.glow * (glow + 30.0 * disc), sampled.rgb, sampled.a);

    vec3 radiance = sampled.rgb;
    if (ATMOSPHERE != 0) {
        float veil = span / (span + max(depth * air.haze.x + ray.z * air.haze.y, 0.0));
        vec3 by_colour = veil + veil * (1.0 - veil) * vec3(-0.3, -0.05, 0.38);  // blue goes first
        radiance = mix(radiance, air.horizon * vec3(0.86, 0.92, 1.0) + air.glow * glow, by_colour);
    }
    return tone_mapped(depth > 0.0 ? radiance : sky);
}

// Within a quarter of an 8-bit step, with no pow.
vec3 as_srgb(vec3 light) {
    vec3 r = sqrt(light);
    vec3 curve = (((0.371067 * r - 1.21337) * r + 1.611348) * r - 1.212414) * r + 1.481658;
    return mix(curve * r - 0.037951, 12.92 * light, lessThan(light, vec3(0.0031308)));
}

void main() {
    ivec2 first = ivec2(gl_FragCoord.xy) * SAMPLES;
    vec3 sum = vec3(0.0);
    for (int y = 0; y < SAMPLES; y++) {
        for (int x = 0; x < SAMPLES; x++) {
            ivec2 texel = first + ivec2(x, y);
            sum += developed(texelFetch(radiance_map, texel, 0), texelFetch(depth_map, texel, 0).x);
        }
    }
    colour = vec4(as_srgb(sum / float(SAMPLES * SAMPLES)), 1.0);
}
