// Lit as the mesh lights a wall at a typical height, which is all that can be seen from afar.
#version 460
#include "surface.glsl"
#include "glass.glsl"
#include "photographs.glsl"
#include "relief/relief.glsl"

layout(constant_id = 10) const int PHOTOGRAPHED = 0;
layout(constant_id = 11) const int TEXTURED = 0;

const float TYPICAL_HEIGHT = 10.0, TYPICAL_GLAZING = 0.18, TYPICAL_GLOSS = 0.1;

Surface surface_of(Pixel pixel) {
    vec3 root = vec3(ivec3(pixel.word >> 17, pixel.word >> 12, pixel.word >> 7) & 31) * (1.0 / 31.0);
    vec3 albedo = root * root, normal = normal_of(pixel.word);
    if ((pixel.word & UNSEEN_WALL) != 0u) albedo = record_vector(pixel.record, WALL_COLOUR).rgb;
    float shelter = normal.z < 0.5 ? SHELTER : 0.0;
    // The maps have the dirt of a wall's foot already.
    Surface surface = matt(albedo, normal, openness(TYPICAL_HEIGHT, shelter));
    surface.shine = bounced(albedo, shelter) + (normal.z < 0.5 ? TYPICAL_GLAZING : 0.0) * mirrored(pixel.to_eye, normal, TYPICAL_GLOSS);
    if (TEXTURED != 0) surface = matt(albedo, normal, 1.0 + PHOTOGRAPHED_SHADE * (1.0 - normal.z));
    surface.exposed = roof_exposure(normal, pixel.size);
    // The true surface may be half a texel's diagonal further out, and the mesh is what casts the shadows.
    surface.shadow_shift = normal * (0.7 * record_vector(pixel.record, SCALE).x);
    if (PHOTOGRAPHED == 0) return surface;
    // Here the ground is part of the map, and the whole shift would lift it out of its shadows.
    surface.shadow_shift *= 0.4;
    return in_own_light(surface, pixel);
}
