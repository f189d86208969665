// A cut through the ground: a line of soil, and faint beds of stone that darken towards the foot.
#version 460
#define REACHES_UNDERGROUND
#include "surface.glsl"

const vec3 STONE = vec3(0.275, 0.24, 0.185);
const vec3 SOIL = vec3(0.095, 0.068, 0.045);

float foot, thickness;  // from the eye; and down to it from the scene's lowest point

void read_parameters() {
    foot = job.parameters.at[0].x;
    thickness = max(view.eye.w - job.parameters.at[0].y, 1e-3);
}

// From -0.5 to 0.5, and level where beds are thinner than pixels.
float beds(float height, float bed, float pixel) {
    return (smooth_noise(vec2(height / bed, 0.5), 1024) - 0.5) * clamp(0.5 * bed / pixel - 0.5, 0.0, 1.0);
}

Surface surface_of(Pixel pixel) {
    vec3 start = record_vector(pixel.record, 0u).xyz, along = record_vector(pixel.record, 1u).xyz - start;
    vec2 outwards = record_vector(pixel.record, 2u).xy;
    vec3 normal = vec3(outwards * inversesqrt(max(dot(outwards, outwards), 1e-20)), 0.0);
    float share = clamp(dot(pixel.position.xy - start.xy, along.xy) / max(dot(along.xy, along.xy), 1e-20), 0.0, 1.0);
    float under = max(start.z + share * along.z - pixel.position.z, 0.0), height = max(pixel.position.z - foot, 0.0);
    float size = pixel.size / view.warp.x;
    vec3 albedo = STONE * (1.0 + 0.16 * beds(height, 0.45 * thickness, size) + 0.11 * beds(height, 0.11 * thickness, size));
    albedo *= 0.62 + 0.38 * height / (height + 1.5 * thickness);
    float soil = 0.1 * thickness / view.warp.x;
    albedo = mix(albedo, SOIL, soil * soil / (soil * soil + under * under));
    // Its own soft light, so that the sides differ and none is black.
    float sunward = 0.5 + 0.5 * dot(normal, view.sun_direction.xyz);
    return baked(albedo * (view.sun_colour.rgb * (0.12 + 0.62 * sunward * sunward) + 1.25 * skylight(normal)));
}
