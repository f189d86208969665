// A line or a marker at its own height has exactly its colour. See standing.mask.glsl for the word.
#version 460
#include "surface.glsl"
#include "vectors/style.glsl"

Style style;

void read_parameters() { style = read_style(); }

Surface surface_of(Pixel pixel) {
    bool is_marker = (pixel.word & 255u) > DOT;
    float share = (is_marker ? style.marker.z : style.line.z) > 0.0 ? float(int(pixel.word >> 16)) * (1.0 / 255.0) : 1.0;
    vec3 colour = mix((is_marker ? style.marker_casing : style.casing).rgb, palette(pixel.word >> 8).rgb, share);
    Surface surface = baked(from_srgb(colour));
    surface.unlit = vec4(colour, 1.0);
    return surface;
}
