// Smooth value noise from 0 to 1, which repeats after `period` cells, a power of two.
#ifndef NOISE_GLSL
#define NOISE_GLSL
#include "numbers.glsl"

float lattice(ivec2 corner) {
    uint mixed = uint(corner.x) * 0x9E3779B1u ^ uint(corner.y) * 0x85EBCA6Bu;
    mixed = (mixed ^ mixed >> 15) * 0x2C1B3C6Du;
    return float(int((mixed ^ mixed >> 13) & 0xFFFFu)) * (1.0 / 65535.0);
}

float smooth_noise(vec2 at, int period) {
    ivec2 low = whole(at) & period - 1, high = low + 1 & period - 1;
    vec2 share = ease(fract(at));
    return mix(
        mix(lattice(low), lattice(ivec2(high.x, low.y)), share.x),
        mix(lattice(ivec2(low.x, high.y)), lattice(high), share.x),
        share.y);
}

#endif
