// What near and far faces of a `mesh` share, so that they have the same mean colour.
#ifndef GLASS_GLSL
#define GLASS_GLSL
#include "floor.glsl"

const float FRAME = 0.055;  // metres
const vec3 BLIND = vec3(0.28, 0.265, 0.23);
const float MEAN_BLIND = 0.13;
const float SHELTER = 0.55;  // of a wall that stands on the ground
// A photograph of a wall has its shade in it already, so it gets this much more of the sky's light.
const float PHOTOGRAPHED_SHADE = 0.6;

// The light that an upright pane mirrors: the sky from below, the town from above.
vec3 mirrored(vec3 to_eye, vec3 normal, float gloss) {
    vec3 ray = -to_eye;
    float grazing = 1.0 - abs(dot(ray, normal));
    grazing *= grazing;
    float up = max(ray.z, 0.0);
    vec3 sky = mix(view.horizon_colour.rgb, view.zenith_colour.rgb, 1.1 * up / (up + 0.45));
    float open = clamp(0.7 + 1.6 * ray.z, 0.3, 1.0);
    return sky * (open * (gloss + 0.5 * grazing * grazing));
}

// The sky's light on a wall at a height above its foot.
float openness(float height, float shelter) {
    return 1.0 + shelter * (1.1 - 1.35 / (1.0 + 0.14 * max(height, 0.0)));
}

// Ambient occlusion is blurred over four pixels, which from afar would give a roof its street's.
float roof_exposure(vec3 normal, float pixel) { return normal.z > 0.5 ? 0.55 * ramp(0.4, 3.0, pixel) : 0.0; }

// Splashes and dust darken a wall's foot.
float cleanness(float height, float shelter) {
    return 1.0 - 0.5 * shelter / (1.0 + 0.5 * max(height, 0.0));
}

#endif
