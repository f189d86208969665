// Culls a piece of a draw, before any of its vertices is read: if its box is out of view, or behind
// all that earlier walks of the tiles have drawn there. A workgroup does this together.

shared uint piece_shows;

#include "frame/share.glsl"

// Whether, from one place in a plane to another, something is no nearer than `depth`.
bool is_open(Floats plane, int first, int last, float depth) {
    piece_shows = 0u;
    share();
    float farthest = 1.0;
    do {
        [[unroll]] for (int i = 0; i < 3; i++, first += int(gl_WorkGroupSize.x)) {
            farthest = min(farthest, plane.at[min(first + lane(), last)]);
        }
    } while (first <= last);
    if (farthest <= depth) piece_shows = 1u;
    share();
    bool shows = piece_shows != 0u;
    share();
    return shows;
}

// By whole tiles, from below. The last often has the crest that hides the piece, so there it asks rows.
bool is_open(ivec2 first, ivec2 last, float depth) {
    int top = (last.y & -TILE) + TILE;
    bool shows;
    do {
        top -= TILE;
        shows = is_open(view.farthest, column_index(first.x, top), column_index(last.x, top), depth);
    } while (!shows && top > first.y);
    [[dont_flatten]] if (shows && top < first.y) {
        int row = first.y, end = min(top + TILE, last.y + 1);
        do {
            shows = is_open(view.depth, row * view.grid.x + first.x, row * view.grid.x + last.x, depth);
        } while (!shows && ++row < end);
    }
    return shows;
}

bool may_show(vec3 low, vec3 high) {
    vec4 base = to_clip(low), x = view.to_clip[0] * (high.x - low.x), y = view.to_clip[1] * (high.y - low.y), z = view.to_clip[2] * (high.z - low.z);
    // The sides of the frustum are moved out by a pixel, which is far more than rounding and snapping.
    vec2 rim = 1.0 + 2.0 / view.screen.xy;
    vec4 outside = vec4(1e30);
    vec3 least = vec3(1e30), most = vec3(-1e30);
    float least_ahead = 1e30;
    [[unroll]] for (int i = 0; i < 8; i++) {
        vec4 clip = base + float(i & 1) * x + float(i >> 1 & 1) * y + float(i >> 2) * z;
        outside = min(outside, vec4(clip.xy, -clip.xy) - rim.xyxy * clip.w);
        vec3 place = clip.xyz * (1.0 / clip.w);
        least = min(least, place);
        most = max(most, place);
        least_ahead = min(least_ahead, clip.w);
    }
    [[dont_flatten]] if (any(greaterThan(outside, vec4(0.0)))) return false;
    // Near the eye, rounding moves a corner by more than the margins.
    [[dont_flatten]] if (flagged(DEPTH_ONLY) || least_ahead < 0.01 * length(high - low)) return true;
    vec2 middle = 0.5 * view.screen.xy, limit = view.screen.xy - 1.0;
    ivec2 first = whole(clamp((least.xy + 1.0) * middle, vec2(0.0), limit));
    ivec2 last = whole(clamp((most.xy + 1.0) * middle, vec2(0.0), limit));
    return is_open(first, last, most.z * 1.001);
}

bool is_culled(Draw draw, uint piece) {
    vec3 low, high;
    [[dont_flatten]] if (!box_of(draw, piece, low, high)) return false;
    return !may_show(low, high);
}
