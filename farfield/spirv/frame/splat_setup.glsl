// A splat covers the pixels whose centres are in its square, and if it is round, in its disc.
const int SMALL = 3;  // pairs of pixels across

// The early depth test of a splat of a few pixels a side. Most of a cloud is hidden by itself.
//
// Where it passes, it leaves a depth just behind its own, for later ones to fail against. That needs
// no atomic: whichever write stays, the walk replaces it with that of a nearer splat in the queue.
bool may_show(ivec2 low, ivec2 last, vec3 disc, float depth) {
    float behind = uintBitsToFloat(floatBitsToUint(depth) - 1u);
    int first = low.y * view.grid.x + low.x >> 1, odd = low.x & 1, last_pair = last.x + odd >> 1, row = 0;
    bool shows = false;
    do {
        float down = float(row) - disc.y, left = disc.z - down * down;
        vec2 before[SMALL];
        [[unroll]] for (int i = 0; i < SMALL; i++) before[i] = uintBitsToFloat(pair_at(Words(view.depth), first + min(i, last_pair)));
        [[unroll]] for (int i = 0; i < SMALL; i++) {
            ivec2 x = 2 * i - odd + ivec2(0, 1);
            vec2 across = vec2(x) - disc.x;
            vec2 inward = mix(vec2(-1.0), left - across * across, lessThanEqual(uvec2(x), uvec2(last.x)));
            inward = mix(vec2(-1.0), inward, lessThan(before[i], vec2(depth)));
            // The walk may round otherwise on the rim.
            shows = shows || max(inward.x, inward.y) > -1e-3;
            if (max(inward.x, inward.y) > 1e-3) {
                set_pair(Words(view.depth), first + i, floatBitsToUint(mix(before[i], vec2(behind), greaterThan(inward, vec2(1e-3)))));
            }
        }
        first += view.grid.x >> 1;
    } while (++row <= last.y);
    return shows;
}

void set_up(Draw draw, uint primitive, uint entry) {
    Corner corner = corner_of(draw, primitive, 0u);
    vec4 clip = corner.clip;
    float per_w = 1.0 / clip.w, radius = 0.5 * abs(corner.size);
    bool near = clip.z > 0.0 && clip.z <= clip.w && all(lessThanEqual(abs(clip.xy), view.guard.xy * clip.w));
    ivec2 centre = snapped(clip.xy * per_w * (0.5 * view.screen.xy));
    int reach = nearest(radius * view.guard.z), bits = view.grid.z, rounding = (1 << bits) - 1;
    ivec2 low = max(centre - reach + rounding >> bits, 0);
    ivec2 high = min((centre + reach + rounding >> bits) - 1, last_pixel());
    ivec2 last = high - low;
    float depth = clip.z * per_w;
    vec3 disc = vec3(vec2(centre - (low << bits)) * (1.0 / view.guard.z), corner.size < 0.0 ? radius * radius : 1e9);
    bool shows = near && (last.x | last.y) >= 0;
    [[dont_flatten]] if (shows && flagged(WHOLE) && max(last.x + (low.x & 1), last.y) < 2 * SMALL) shows = may_show(low, last, disc, depth);
    [[dont_flatten]] if (shows) {
        put(entry + DEPTH, floatBitsToUint(vec4(depth, disc)));
        enqueue(entry, corner, low, high);
    }
}
