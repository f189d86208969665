// Sky, haze and tone mapping: what comes after the passes and is never baked.
// A software driver runs this for every pixel, so there is no exp or pow.
#ifndef ATMOSPHERE_GLSL
#define ATMOSPHERE_GLSL
#include "view.glsl"

// Haze thins as 1 / (1 + height / HAZE_HEIGHT)^2, whose mean along a ray has a closed form.
const float HAZE_PER_METRE = 3.6e-5;  // at the scene's lowest point
const float HAZE_HEIGHT = 1300.0;

// The clear sky at a sine of elevation. Red fades first, so it passes through a pale cyan.
// Under the horizon it sinks to slate, against which the data stands out, but for the share of the
// haze that `horizon_colour.w` keeps.
vec3 clear_sky(vec3 horizon, vec3 zenith, float up) {
    float away = 1.2 * abs(up) / (abs(up) + 0.2);
    vec3 above = mix(horizon, zenith, away + away * (1.0 - away) * vec3(0.3, 0.0, -0.25));
    return up > 0.0 ? above : horizon * (1.0 - away * (1.0 - view.horizon_colour.w) * vec3(0.93, 0.925, 0.905));
}

// Along a pixel's ray.
struct Air {
    vec3 ray;  // it advances one metre ahead, as exaggerated
    float span;
    float sunward;
    vec3 glow;
};

Air air_at(ivec2 pixel) {
    vec3 ray = unprojected(pixel, 0.0).xyz * view.ray_scale.xyz + view.ray_shift.xyz;
    float span = length(ray);
    float sunward = 0.5 + 0.5 * dot(ray, view.sun_direction.xyz) * (1.0 / span);
    float wide = sunward * sunward;
    wide *= wide;
    wide *= wide;
    float halo = max(sunward * 40.0 - 39.0, 0.0);
    halo *= halo;
    halo *= halo;
    return Air(ray, span, sunward, view.glow_colour.rgb * (0.4 * wide + 0.5 * halo * halo));
}

// Thin haze is blue, and thick haze has the horizon's colour.
vec3 veil_by_channel(float veil) { return veil + veil * (1.0 - veil) * vec3(-0.42, -0.25, 0.2); }

// The haze's share of each channel.
vec3 veil_at(Air air, float depth) {
    // The optical depth to a surface is the ray's span over this.
    float clear = max(depth * view.ray_scale.w + air.ray.z * view.ray_shift.w, 0.0);
#ifdef REACHES_UNDERGROUND
    // Under the scene's lowest point it gets no thicker.
    clear = max(clear, depth * view.ray_scale.w / (1.0 + max(view.eye.z - view.eye.w, 0.0) / HAZE_HEIGHT));
#endif
    return veil_by_channel(air.span / (air.span + clear));
}

const float KNEE = 0.55;

// Leaves shadows and mid-tones alone, so imagery keeps its colours, and rolls highlights off.
vec3 tone_mapped(vec3 radiance) {
    vec3 over = clamp(radiance - KNEE, 0.0, 2.0 * (1.0 - KNEE));
    return min(radiance, KNEE) + over - over * over * (0.25 / (1.0 - KNEE));
}

vec3 before_tone(vec3 light) {
    return min(light, KNEE) + 2.0 * (1.0 - KNEE) * (1.0 - sqrt(clamp((1.0 - light) * (1.0 / (1.0 - KNEE)), 0.0, 1.0)));
}

#endif
