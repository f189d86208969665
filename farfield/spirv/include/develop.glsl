// From one sample's radiance and depth to what the eye receives.
#ifndef DEVELOP_GLSL
#define DEVELOP_GLSL
#include "atmosphere.glsl"

layout(constant_id = 10) const int ATMOSPHERE = 1;

// `ray` advances one metre ahead, and depth 0 is the sky, over which a backdrop may lie by its alpha.
vec3 developed(vec4 sampled, float depth, vec3 ray) {
    vec3 radiance = sampled.rgb;
    float shortening = inversesqrt(dot(ray, ray));
    vec3 direction = ray * shortening;
    vec3 around_sun = glow(direction);
    if (ATMOSPHERE != 0) {
        float metres = view.to_clip[3].z / (max(depth, 1e-12) * shortening);
        vec3 clear = clearness(direction, metres * (1.0 - view.forward.w));
        radiance = mix(view.horizon_colour.rgb * vec3(0.84, 0.9, 1.0) + around_sun, radiance, clear);
    }
    return depth > 0.0 ? radiance : mix(sky(direction) + around_sun, sampled.rgb, sampled.a);
}

#endif
