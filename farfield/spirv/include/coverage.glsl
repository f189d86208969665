// A finished pixel is sRGB bytes and an alpha. One that is not opaque holds what it shows on white
// paper, so that whatever takes no alpha can leave it out.
#ifndef COVERAGE_GLSL
#define COVERAGE_GLSL
#include "numbers.glsl"

uint on_paper(vec3 shade, float alpha) {
    return packed_bytes(1.0 + (shade - 1.0) * alpha) | uint(nearest(255.0 * alpha)) << 24;
}

// Its own sRGB colour, and its alpha.
vec4 off_paper(uint word) {
    vec4 pixel = unorm8(word);
    return vec4(max(1.0 + (pixel.rgb - 1.0) / max(pixel.a, 1e-3), 0.0), pixel.a);
}

// The exact inverse of `from_srgb`, by Newton's method.
vec3 back_to_srgb(vec3 light) {
    vec3 c = as_srgb(light);
    [[unroll]] for (int i = 0; i < 3; i++) c -= (from_srgb(c) - light) / (c * (c * 0.915918 + 1.364342) + 0.012523);
    return clamp(c, 0.0, 1.0);
}

#endif
