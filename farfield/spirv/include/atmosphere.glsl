// Sky, haze and tone mapping: what comes after the passes and is never baked.
#ifndef ATMOSPHERE_GLSL
#define ATMOSPHERE_GLSL
#include "view.glsl"

// Extinction per metre at the scene's lowest point, and the height over which it falls by e.
const vec3 HAZE = vec3(0.85, 1.15, 1.75) * 1e-5;
const float HAZE_HEIGHT = 2200.0;

vec3 glow(vec3 direction) {
    float towards = 0.5 + 0.5 * dot(direction, view.sun_direction.xyz);
    float wide = towards * towards * towards * towards;
    return view.glow_colour.rgb * (0.4 * wide * wide + 0.004 / (1.004 - towards));
}

// Under the horizon the sky darkens a little, so that the edge of the data stands out.
vec3 sky(vec3 direction) {
    float up = max(direction.z, 0.0), down = max(-direction.z, 0.0);
    vec3 far = mix(view.horizon_colour.rgb, view.zenith_colour.rgb, 1.3 * up / (up + 0.3));
    float disc = clamp((dot(direction, view.sun_direction.xyz) - 0.99994) * 4e4, 0.0, 1.0);
    return far * (1.0 - 0.62 * down / (down + 0.3)) + view.sun_colour.rgb * (20.0 * disc);
}

// The share of a surface's light that gets through the haze.
vec3 clearness(vec3 direction, float metres) {
    float start = max(view.eye.z - view.eye.w, 0.0) / HAZE_HEIGHT;
    float end = max(start + direction.z * metres / HAZE_HEIGHT, 0.0);
    float rise = max(abs(end - start), 1e-2);
    float mean_density = exp(-min(start, end)) * (1.0 - exp(-rise)) / rise;
    // (1 + x / 2)^-2 is close to exp(-x), and cheaper.
    vec3 root = 1.0 / (1.0 + 0.5 * HAZE * (mean_density * metres));
    return root * root;
}

// Leaves shadows and mid-tones alone, so imagery keeps its colours, and rolls highlights off.
vec3 tone_mapped(vec3 radiance) {
    const float KNEE = 0.62;
    vec3 over = max(radiance - KNEE, 0.0);
    return min(radiance, KNEE) + (1.0 - KNEE) * over / (over + (1.0 - KNEE));
}

#endif
