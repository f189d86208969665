// Sky, haze and tone mapping: what comes after the passes and is never baked.
//
// A software driver runs this for every pixel and pays for each uniform that it loads, so what is
// the same for the whole screen is worked out by screen.vert, and there is no exp or pow.
#ifndef ATMOSPHERE_GLSL
#define ATMOSPHERE_GLSL

// Haze thins as 1 / (1 + height / HAZE_HEIGHT)^2, whose mean along a ray has a closed form.
const float HAZE_PER_METRE = 1.9e-5;  // at the scene's lowest point
const float HAZE_HEIGHT = 3000.0;

struct Air {
    vec3 horizon;
    vec3 zenith;
    vec3 glow;
    // The optical depth to a surface is length(ray) / (depth * .x + ray.z * .y).
    vec2 haze;
};

// Leaves shadows and mid-tones alone, so imagery keeps its colours, and rolls highlights off.
vec3 tone_mapped(vec3 radiance) {
    const float KNEE = 0.55;
    vec3 over = clamp(radiance - KNEE, 0.0, 2.0 * (1.0 - KNEE));
    return min(radiance, KNEE) + over - over * over * (0.25 / (1.0 - KNEE));
}

#endif
