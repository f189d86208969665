// Where a line or a marker that is at its own height lies on the screen.
//
// A node's record has its origin, and the place of its first such primitive. A sample's word has the
// primitive's number from there, above a byte for the share of the sample that is not casing.
#ifndef TRACE_GLSL
#define TRACE_GLSL
#include "vectors/style.glsl"

struct Trace {
    uint style;
    bool shown;
    bool is_marker;
    float casing;
    // Of both ends.
    vec2 samples[2];
    vec2 depths;
    vec2 pixel_sizes;
    vec2 half_widths;
    vec2 metres;
};

uint place_of(uint record, uint number) { return min(record_word(record, 3u) + 2u * number, job.last_vertex - 1u); }

// Keeps of the stretch from `kept.x` to `kept.y` what is not negative.
void keep_side(float at_start, float at_end, inout vec2 kept) {
    float crossing = at_start / (at_start - at_end);
    if (at_start < 0.0) kept.x = at_end < 0.0 ? 2.0 : max(kept.x, crossing);
    else if (at_end < 0.0) kept.y = min(kept.y, crossing);
}

// It is cut off at the near plane, and a little outside the target.
Trace trace_of(Style style, uint record, uint number) {
    uint at = place_of(record, number);
    Floats rest = Floats(job.pool_0);
    vec4 ends = Vectors(job.pool_0).at[at];
    vec3 origin = record_vector(record, 0u).xyz;
    vec3 a = origin + vec3(ends.xy, rest.at[4u * at + 4u]), b = origin + vec3(ends.zw, rest.at[4u * at + 5u]);
    vec4 start = to_clip(a), end = to_clip(b);
    vec2 kept = vec2(0.0, 1.0), outside = 1.5 + 4.0 * style.reach.x / view.screen.xy;
    keep_side(start.w - start.z, end.w - end.z, kept);
    [[unroll]] for (int side = 0; side < 4; side++) {
        float way = float(1 - (side & 2)), limit = outside[side & 1];
        keep_side(limit * start.w + way * start[side & 1], limit * end.w + way * end[side & 1], kept);
    }
    Trace trace;
    trace.style = job.pool_0.at[4u * at + 7u];
    uint role = trace.style & 255u;
    trace.shown = kept.x <= kept.y && role != HIDDEN && role != DOT;
    trace.is_marker = role > DOT;
    vec4 sizes = trace.is_marker ? style.marker : style.line;
    trace.casing = sizes.z;
    trace.metres = rest.at[4u * at + 6u] + kept * distance(a, b);
    [[unroll]] for (int side = 0; side < 2; side++) {
        vec4 clip = mix(start, end, kept[side]);
        float pixel = pixel_size(mix(a, b, kept[side])), half_width = sizes.x * factor_of(trace.style);
        trace.samples[side] = (0.5 + 0.5 * clip.xy / clip.w) * view.screen.xy;
        trace.depths[side] = clip.z / clip.w;
        trace.pixel_sizes[side] = pixel;
        trace.half_widths[side] = max(sizes.y != 0.0 ? half_width / pixel : half_width, 0.5);
    }
    return trace;
}

// How many samples a centre is within the edge, casing aside; and the share of it that is in a dash.
vec2 measure(Style style, Trace trace, ivec2 at) {
    vec2 run = trace.samples[1] - trace.samples[0], from = vec2(at) + 0.5 - trace.samples[0];
    float inverse = 1.0 / max(dot(run, run), 1e-6), t = dot(from, run) * inverse, within = clamp(t, 0.0, 1.0);
    vec2 away = from - run * within;
    float out_to = trace.is_marker ? marker_radius(away, int(style.reach.w)) : length(away), share = 1.0;
    if (style.dash.x > 0.0 && !trace.is_marker) {
        vec2 weights = vec2(1.0 - within, within) / trace.pixel_sizes;
        float part = weights.y / (weights.x + weights.y), metres = trace.metres.y - trace.metres.x;
        float pixel = mix(trace.pixel_sizes.x, trace.pixel_sizes.y, part);
        share = dashed(style.dash, trace.metres.x + metres * (part + t - within), pixel, pixel);
    }
    return vec2(mix(trace.half_widths.x, trace.half_widths.y, within) - out_to, share);
}

#endif
