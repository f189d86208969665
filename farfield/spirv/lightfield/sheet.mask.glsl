// The word is the place in the tile, in 1/128 texel.
#version 460
#define VARYINGS 2
#include "mask.glsl"

bool covers(inout Fragment fragment) {
    ivec2 place = nearest(max(fragment.uv, 0.0) * 128.0);
    fragment.word = uint(place.x | place.y << 16);
    return !faded_out(fragment);
}
