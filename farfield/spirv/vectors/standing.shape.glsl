// A rectangle on the screen around each line or marker that is at its own height. `uv` counts samples
// along and across it, and `extra` has its length, half its width, and its metres times the depth.
#version 460
#define VARYINGS 5
#include "shape.glsl"
#include "vectors/style.glsl"

// So many times its radius, a marker is brought towards the eye, clear of the ground that it is on.
const float CLEARANCE = 6.0;

// Keeps of the stretch from `kept.x` to `kept.y` what is not negative.
void keep_side(float at_start, float at_end, inout vec2 kept) {
    float crossing = at_start / (at_start - at_end);
    if (at_start < 0.0) kept.x = at_end < 0.0 ? 2.0 : max(kept.x, crossing);
    else if (at_end < 0.0) kept.y = min(kept.y, crossing);
}

Corner corner_of(Draw draw, uint primitive, uint k) {
    uint at = min(draw.vertex + 2u * (primitive >> 1), job.last_vertex - 1u), word = job.pool_0.at[4u * at + 7u];
    Floats rest = Floats(job.pool_0);
    vec4 ends = Vectors(job.pool_0).at[at];
    vec3 origin = record_vector(draw.record, 0u).xyz;
    vec3 a = origin + vec3(ends.xy, rest.at[4u * at + 4u]), b = origin + vec3(ends.zw, rest.at[4u * at + 5u]);
    Style style = read_style();
    bool is_marker = (word & 255u) > DOT;
    vec4 sizes = is_marker ? style.marker : style.line, start = to_clip(a), end = to_clip(b);

    vec2 kept = vec2(0.0, 1.0), outside = 1.5 + 4.0 * style.reach.x / view.screen.xy;
    keep_side(start.w - start.z, end.w - end.z, kept);
    [[unroll]] for (int side = 0; side < 4; side++) {
        float way = float(1 - (side & 2)), limit = outside[side & 1];
        keep_side(limit * start.w + way * start[side & 1], limit * end.w + way * end[side & 1], kept);
    }
    uint corner = (primitive & 1u) == 0u ? k : 3u - k;
    float t = (corner & 1u) == 0u ? kept.x : kept.y, pixel = pixel_size(mix(a, b, t));
    float half_width = sizes.x * factor_of(word);
    half_width = max(sizes.y != 0.0 ? half_width / pixel : half_width, 0.5);
    float reach = (half_width + sizes.z) * (is_marker ? 1.6 : 1.0);

    vec4 first = mix(start, end, kept.x), last = mix(start, end, kept.y), own = (corner & 1u) == 0u ? first : last;
    vec2 run = (last.xy / last.w - first.xy / first.w) * 0.5 * view.screen.xy;
    float samples = length(run);
    vec2 along = samples > 1e-3 ? run / samples : vec2(1.0, 0.0);
    vec2 offset = reach * vec2((corner & 1u) == 0u ? -1.0 : 1.0, (corner & 2u) == 0u ? -1.0 : 1.0);
    vec2 shift = (along * offset.x + vec2(-along.y, along.x) * offset.y) * 2.0 / view.screen.xy;
    float nearer = (half_width + sizes.z) * (is_marker ? CLEARANCE : 2.0) * pixel, depth = own.z / own.w;
    // With w = 1, everything is interpolated evenly on the screen.
    depth = min(view.forward.w != 0.0 ? depth + nearer * length(vec3(view.to_clip[0].z, view.to_clip[1].z, view.to_clip[2].z)) : own.z / max(own.w - nearer, 0.5 * own.w), 1.0);
    float metres = rest.at[4u * at + 6u] + t * distance(a, b);
    bool shown = kept.x <= kept.y && (word & 255u) != HIDDEN && (word & 255u) != DOT;
    return Corner(
        shown ? vec4(own.xy / own.w + shift, depth, 1.0) : NOWHERE, draw.record, word, draw.fade, 1.0,
        offset + vec2((corner & 1u) == 0u ? 0.0 : samples, 0.0), vec3(samples, half_width, metres * (view.forward.w != 0.0 ? 1.0 : depth))
    );
}
