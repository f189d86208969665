// Rounds the ends of a line, and cuts out a marker. The word keeps its role and its colour, and gets
// the share of the sample that is not casing.
#version 460
#define VARYINGS 5
#include "mask.glsl"
#include "vectors/style.glsl"

bool covers(inout Fragment fragment) {
    Style style = read_style();
    bool is_marker = (fragment.word & 255u) > DOT;
    vec2 away = fragment.uv - vec2(clamp(fragment.uv.x, 0.0, fragment.extra.x), 0.0);
    float inside = fragment.extra.y - (is_marker ? marker_radius(away, int(style.reach.w)) : length(away));
    float casing = is_marker ? style.marker.z : style.line.z, share = casing > 0.0 ? clamp(inside + 0.5, 0.0, 1.0) : 1.0;
    [[dont_flatten]] if (style.dash.x > 0.0 && !is_marker) {
        float along = fragment.extra.z / (view.forward.w != 0.0 ? 1.0 : fragment.depth);
        float pixel = pixel_size(position_at(fragment.pixel, fragment.depth));
        share *= dashed(style.dash, along, pixel, pixel);
    }
    fragment.word = fragment.word & 65535u | uint(nearest(255.0 * share)) << 16;
    return inside + casing >= 0.0 && (casing > 0.0 || share >= 0.5);
}
