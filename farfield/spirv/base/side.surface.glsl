// The side of a block.
#version 460
#define REACHES_UNDERGROUND
#include "surface.glsl"
#include "base/soil.glsl"

float foot, thickness;  // from the eye; and down to it from the scene's lowest point

void read_parameters() {
    foot = job.parameters.at[0].x;
    thickness = max(view.eye.w - job.parameters.at[0].y, 1e-3);
}

Surface surface_of(Pixel pixel) {
    vec3 start = record_vector(pixel.record, 0u).xyz, along = record_vector(pixel.record, 1u).xyz - start;
    vec2 outwards = record_vector(pixel.record, 2u).xy;
    vec3 normal = vec3(outwards * inversesqrt(max(dot(outwards, outwards), 1e-20)), 0.0);
    float share = clamp(dot(pixel.position.xy - start.xy, along.xy) / max(dot(along.xy, along.xy), 1e-20), 0.0, 1.0);
    float under = max(start.z + share * along.z - pixel.position.z, 0.0), height = max(pixel.position.z - foot, 0.0);
    return cut_face(cut_ground(pixel, under, height, thickness), normal);
}
