// Sky, haze and tone mapping: what comes after the passes and is never baked.
//
// A software driver runs this for every pixel and pays for each uniform that it loads, so what is
// the same for the whole screen is worked out by screen.vert, and there is no exp or pow.
#ifndef ATMOSPHERE_GLSL
#define ATMOSPHERE_GLSL

// Haze thins as 1 / (1 + height / HAZE_HEIGHT)^2, whose mean along a ray has a closed form.
const float HAZE_PER_METRE = 3.6e-5;  // at the scene's lowest point
const float HAZE_HEIGHT = 1300.0;

struct Air {
    vec3 horizon;
    vec3 zenith;
    vec3 glow;
    // The optical depth to a surface is length(ray) / (depth * .x + ray.z * .y).
    vec2 haze;
};

// The clear sky at a sine of elevation. Red fades first, so it passes through a pale cyan.
// Under the horizon it sinks to slate, against which the data stands out.
vec3 clear_sky(vec3 horizon, vec3 zenith, float up) {
    float away = 1.2 * abs(up) / (abs(up) + 0.2);
    vec3 above = mix(horizon, zenith, away + away * (1.0 - away) * vec3(0.3, 0.0, -0.25));
    return up > 0.0 ? above : horizon * (1.0 - away * vec3(0.93, 0.925, 0.905));
}

// Leaves shadows and mid-tones alone, so imagery keeps its colours, and rolls highlights off.
vec3 tone_mapped(vec3 radiance) {
    const float KNEE = 0.55;
    vec3 over = clamp(radiance - KNEE, 0.0, 2.0 * (1.0 - KNEE));
    return min(radiance, KNEE) + over - over * over * (0.25 / (1.0 - KNEE));
}

#endif
