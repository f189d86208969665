#version 460
#include "surface.glsl"
#include "far_field/lumisphere.glsl"

layout(constant_id = 11) const int AMBIENT = 0;  // whether ambient occlusion was baked

layout(set = 1, binding = 1) uniform sampler2DArray clusters;

void read_parameters() {}

Surface surface_of(Pixel pixel) {
    vec3 at = vec3(in_patch(pixel.to_eye), record_vector(pixel.record, 1u).x);
    vec3 radiance = pcf_colour(clusters, unorm8(pixel.word), at, vec2(1.0 / float(PATCHES_A_ROW * DIRECTIONS))).rgb;
    return AMBIENT != 0 ? with_own_ambient(radiance, pixel) : baked(radiance);
}
