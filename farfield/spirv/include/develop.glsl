// From one sample's radiance and depth to what the eye receives. The inputs are screen.vert's.
#ifndef DEVELOP_GLSL
#define DEVELOP_GLSL
#include "atmosphere.glsl"

layout(constant_id = 10) const int ATMOSPHERE = 1;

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

#endif
