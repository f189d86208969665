// A splat covers the pixels whose centres are in its square, and if it is round, in its disc.
const int SMALL = 4;

// The early depth test of a splat of up to SMALL pixels a side. Most of a cloud is hidden by itself.
//
// Where it passes, it leaves a depth just behind its own, for later ones to fail against. That needs
// no atomic: whichever write stays, the walk replaces it with that of a nearer splat in the queue.
bool may_show(ivec2 low, ivec2 last, vec3 disc, float depth) {
    float behind = uintBitsToFloat(floatBitsToUint(depth) - 1u);
    int index = low.y * view.grid.x + low.x, row = 0;
    bool shows = false;
    do {
        float down = float(row) - disc.y, before[SMALL];
        [[unroll]] for (int x = 0; x < SMALL; x++) before[x] = view.depth.at[index + min(x, last.x)];
        [[unroll]] for (int x = 0; x < SMALL; x++) {
            float across = float(x) - disc.x, inward = disc.z - down * down - across * across;
            bool passes = x <= last.x && depth > before[x];
            // The walk may round otherwise on the rim.
            shows = shows || (passes && inward > -1e-3);
            if (passes && inward > 1e-3) view.depth.at[index + x] = behind;
        }
        index += view.grid.x;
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
    [[dont_flatten]] if (shows && flagged(WHOLE) && max(last.x, last.y) < SMALL) shows = may_show(low, last, disc, depth);
    [[dont_flatten]] if (shows) {
        put(entry + DEPTH, depth);
        put(entry + DISC, disc);
        enqueue(entry, corner, low, high);
    }
}
