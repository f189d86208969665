// `job.pool_1` is the atlas's radiance.
#version 460
#include "surface.glsl"

void read_parameters() {}

Surface surface_of(Pixel pixel) {
    uint at = 2u * pixel.word;
    return baked(vec3(unpackHalf2x16(job.pool_1.at[at]), unpackHalf2x16(job.pool_1.at[at + 1u]).x));
}
