// Smooth noise for stains on walls, roofs and paving.
#ifndef MOTTLE_GLSL
#define MOTTLE_GLSL
#include "numbers.glsl"

// It repeats every 256 cells, so it stays put when `view.eye` wraps.
vec4 lattice_values(vec2 cell) {
    uvec4 x = uvec4(nearest(cell.x) + ivec4(0, 1, 0, 1)) & 255u;
    uvec4 y = uvec4(nearest(cell.y) + ivec4(0, 0, 1, 1)) & 255u;
    uvec4 mixed = (x | y << 8u) * 0x9E3779B1u;
    return vec4(ivec4((mixed ^ mixed >> 15u) * 0x85EBCA6Bu)) / 4294967296.0;
}

// From -0.5 to 0.5. It fades to 0 as a pixel, measured in cells, grows to one.
float mottle(vec2 at, float pixel) {
    [[dont_flatten]] if (pixel >= 0.75) return 0.0;
    vec2 cell = floor(at), share = ease(at - cell);
    vec4 values = lattice_values(cell);
    vec2 sides = mix(values.xy, values.zw, share.y);
    return mix(sides.x, sides.y, share.x) * clamp(1.5 - 2.0 * pixel, 0.0, 1.0);
}

#endif
