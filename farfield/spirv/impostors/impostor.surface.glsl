// `job.pool_1` is the atlas's radiance.
#version 460
#include "surface.glsl"

void read_parameters() {}

// From half floats that are not negative. The smallest are a little off, and far too dark to see.
vec3 from_halves(uvec3 bits) { return uintBitsToFloat(((bits & 32767u) << 13) + (112u << 23)); }

Surface surface_of(Pixel pixel) {
    uvec2 texel = pair_at(job.pool_1, pixel.word);
    Surface surface = baked(from_halves(uvec3(texel.x, texel.x >> 16, texel.y)));
    float unlit = 1.0 - from_halves(uvec3(texel.y >> 16)).x;
    [[dont_flatten]] if (unlit > 0.0) {
        surface.unlit = vec4(as_srgb(tone_mapped(surface.shine)), 1.0) * min(unlit * 1.001, 1.0);
    }
    return surface;
}
