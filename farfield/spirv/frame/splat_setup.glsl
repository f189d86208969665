// A splat covers the pixels whose centres are in its square, and if it is round, in its disc.
void set_up(Draw draw, uint primitive, uint entry) {
    Corner corner = corner_of(draw, primitive, 0u);
    vec4 clip = corner.clip;
    float per_w = 1.0 / clip.w, radius = 0.5 * abs(corner.size);
    bool near = clip.z > 0.0 && clip.z <= clip.w && all(lessThanEqual(abs(clip.xy), view.guard.xy * clip.w));
    ivec2 centre = snapped(clip.xy * per_w * (0.5 * view.screen.xy));
    int reach = nearest(radius * view.guard.z), bits = view.grid.z, rounding = (1 << bits) - 1;
    ivec2 low = max(centre - reach + rounding >> bits, 0);
    ivec2 high = min((centre + reach + rounding >> bits) - 1, last_pixel());
    if (near && low.x <= high.x && low.y <= high.y) {
        put(entry + DEPTH, clip.z * per_w);
        put(entry + DISC, vec3(vec2(centre - (low << bits)) * (1.0 / view.guard.z), corner.size < 0.0 ? radius * radius : 1e9));
        enqueue(entry, corner, low, high);
    }
}
