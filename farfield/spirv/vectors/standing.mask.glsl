// Keeps the samples that a line or a marker covers wholly, and the middle of a thin one. fringe.comp
// adds the rest.
#version 460
#define VARYINGS 5
#define SETS_DEPTH FARTHER
#include "mask.glsl"
#include "vectors/trace.glsl"

bool covers(inout Fragment fragment) {
    Style style = read_style();
    bool is_marker = fragment.bits != 0u;
    float casing = is_marker ? style.marker.z : style.line.z;
    vec4 linear = vec4(fragment.uv, fragment.extra.xy) * (fragment.depth * view.from_pixel[2].w + view.from_pixel[3].w);
    vec2 away = linear.xy - vec2(clamp(linear.x, 0.0, linear.z), 0.0);
    float out_to = is_marker ? marker_radius(away, int(style.reach.w)) : length(away), dash = 1.0;
    [[dont_flatten]] if (style.dash.x > 0.0 && !is_marker) {
        dash = measure(style, trace_of(style, fragment.record, fragment.word >> 8), fragment.pixel).y;
    }
    float share = casing > 0.0 ? dash * clamp(linear.w - out_to + 0.5, 0.0, 1.0) : 1.0;
    fragment.word |= uint(nearest(255.0 * share));
    // A line's casing lies behind it, or each segment's would cross the one before.
    float behind = is_marker ? 0.0 : 1.5 * (linear.w + casing) * (1.0 - share) / view.screen.z;
    fragment.depth -= behind * (view.forward.w != 0.0 ? 1.0 / length(view.from_pixel[2].xyz) : fragment.depth);
    return out_to <= max(linear.w + casing - 0.5, is_marker ? 0.71 : 0.5) && (casing > 0.0 || dash >= 0.5);
}
