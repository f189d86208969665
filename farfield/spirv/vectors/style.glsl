// A primitive of catalog/vectors/payload.py, and the style that render/vectors/draw.py gives its layer.
#ifndef VECTOR_STYLE_GLSL
#define VECTOR_STYLE_GLSL
#include "view.glsl"

const uint FILL = 0u;
const uint DOT = 3u;
const uint HIDDEN = 255u;

const int CIRCLE = 0;
const int SQUARE = 1;
const int DIAMOND = 2;
const int TRIANGLE = 3;

// Sizes are in metres, or in pixels, which `read_style` turns into samples. Colours are sRGB.
struct Style {
    vec4 line;    // half its width; 1 if that is in metres; the casing's width; half the least width
    vec4 marker;  // likewise
    vec4 dash;    // its period, or 0; the share that is drawn; 1 if it is in metres
    vec4 casing;
    vec4 marker_casing;
    vec4 fill;    // negative where the palette has the colours
    vec4 mixing;  // opacity; that of fills; 1 if strokes are lit; and if fills are
    vec4 reach;   // of any primitive, in samples and in metres; hits before a column may stop; the marker
};
const uint STYLE_VECTORS = 8u;

Style read_style() {
    Vectors at = job.parameters;
    Style style = Style(at.at[0], at.at[1], at.at[2], at.at[3], at.at[4], at.at[5], at.at[6], at.at[7]);
    float samples = float(view.switches.w);
    style.line *= vec4(mix(samples, 1.0, style.line.y), 1.0, samples, samples);
    style.marker *= vec4(mix(samples, 1.0, style.marker.y), 1.0, samples, samples);
    style.dash.x *= mix(samples, 1.0, style.dash.z);
    style.reach.x = style.reach.x * samples + 0.5;
    return style;
}

vec4 palette(uint place) { return unorm8(Words(job.parameters).at[4u * STYLE_VECTORS + (place & 255u)]); }

// What the layer's width or size is multiplied by.
float factor_of(uint style) { return unpackHalf2x16(style).y; }

// The radius of the marker whose edge passes through a place, with y down. All have one area.
float marker_radius(vec2 from_middle, int shape) {
    vec2 v = vec2(abs(from_middle.x), from_middle.y);
    [[dont_flatten]] if (shape == CIRCLE) return length(v);
    float triangle = 1.286 * max(v.y, 0.866 * v.x - 0.5 * v.y);
    return shape == TRIANGLE ? triangle : shape == SQUARE ? 1.128 * max(v.x, abs(v.y)) : 0.798 * (v.x + abs(v.y));
}

// The share of a stretch of `footprint` metres that is in a dash. In perspective, a period in pixels
// is taken to the nearest power of two metres, so that dashes stay put while the eye moves.
float dashed(vec4 dash, float along, float footprint, float pixel) {
    float period = dash.x * (dash.z != 0.0 ? 1.0 : pixel);
    int exponent;
    frexp(period * 0.7071, exponent);
    if (dash.z == 0.0 && view.forward.w == 0.0) period = power_of_two(exponent);
    float wide = clamp(footprint / period, 1e-4, 1.0);
    vec2 ends = fract(along / period) + vec2(-0.5, 0.5) * wide, drawn = floor(ends) * dash.y + min(fract(ends), dash.y);
    return (drawn.y - drawn.x) / wide;
}

#endif
