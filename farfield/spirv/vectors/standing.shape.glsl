// A rectangle on the screen around each line or marker that is at its own height. Over w, `uv` counts
// samples along and across it, and `extra` has its length and half its width.
#version 460
#define VARYINGS 5
#include "shape.glsl"
#include "vectors/trace.glsl"

// So many times its radius it is brought towards the eye, clear of the ground that it is on.
const float LINE_CLEARANCE = 2.0;
const float MARKER_CLEARANCE = 6.0;

Corner corner_of(Draw draw, uint primitive, uint k) {
    Trace trace = trace_of(read_style(), draw.record, primitive >> 1);
    uint corner = (primitive & 1u) == 0u ? k : 3u - k;
    bool last = (corner & 1u) != 0u;
    vec2 run = trace.samples[1] - trace.samples[0];
    float samples = length(run), half_width = last ? trace.half_widths.y : trace.half_widths.x, radius = half_width + trace.casing;
    vec2 along = samples > 1e-3 ? run / samples : vec2(1.0, 0.0);
    vec2 offset = radius * (trace.is_marker ? 1.6 : 1.0) * vec2(last ? 1.0 : -1.0, (corner & 2u) != 0u ? 1.0 : -1.0);
    vec2 place = (last ? trace.samples[1] : trace.samples[0]) + along * offset.x + vec2(-along.y, along.x) * offset.y;

    float nearer = radius * (trace.is_marker ? MARKER_CLEARANCE : LINE_CLEARANCE) / view.screen.z;
    float depth = last ? trace.depths.y : trace.depths.x;
    depth = min(view.forward.w != 0.0 ? depth + nearer / length(view.from_pixel[2].xyz) : depth / max(1.0 - nearer, 0.5), 1.0);
    float w = 1.0 / (depth * view.from_pixel[2].w + view.from_pixel[3].w);
    vec4 clip = trace.shown ? vec4(2.0 * place / view.screen.xy - 1.0, depth, 1.0) * w : NOWHERE;
    vec2 uv = offset + vec2(last ? samples : 0.0, 0.0);
    return Corner(clip, draw.record, primitive >> 1 << 8, uint(trace.is_marker), 1.0, uv * w, vec3(samples, half_width, 0.0) * w);
}
