// A line or a marker at its own height has exactly its colour.
#version 460
#include "surface.glsl"
#include "vectors/trace.glsl"

Style style;

void read_parameters() { style = read_style(); }

Surface surface_of(Pixel pixel) {
    uint word = job.pool_0.at[4u * place_of(pixel.record, pixel.word >> 8) + 7u];
    vec3 casing = ((word & 255u) > DOT ? style.marker_casing : style.casing).rgb;
    vec3 colour = mix(casing, palette(word >> 8).rgb, unorm8(pixel.word).x);
    Surface surface = baked(from_srgb(colour));
    surface.unlit = vec4(colour, 1.0);
    return surface;
}
