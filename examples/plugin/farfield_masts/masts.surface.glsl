// Red and white bands, from the record and the word of masts.shape.glsl.
#version 460
#include "surface.glsl"

void read_parameters() {}

Surface surface_of(Pixel pixel) {
    uint mast = pixel.word >> 3, face = pixel.word & 7u;
    vec4 node = record_vector(pixel.record, 0u);
    float above_foot = pixel.position.z - node.z - Vectors(job.pool_0).at[mast].z;
    int stripe = int(node.w * clamp(above_foot / record_vector(pixel.record, 1u).z, 0.0, 0.999));
    vec3 normal = vec3(equal(uvec3(0, 1, 2), uvec3(face / 2u))) * (face % 2u == 0u ? -1.0 : 1.0);
    return matt(stripe % 2 == 0 ? vec3(0.6, 0.02, 0.01) : vec3(0.8), normal, 1.0);
}
