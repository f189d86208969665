// `job.pool_1` is the atlas's radiance.
#version 460
#include "surface.glsl"

void read_parameters() {}

// From half floats that are not negative. The smallest are a little off, and far too dark to see.
vec3 from_halves(uvec3 bits) { return uintBitsToFloat(((bits & 32767u) << 13) + (112u << 23)); }

Surface surface_of(Pixel pixel) {
    uvec2 texel = pair_at(job.pool_1, pixel.word);
    return baked(from_halves(uvec3(texel.x, texel.x >> 16, texel.y)));
}
