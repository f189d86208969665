// Keeps far tiles as bright as the geometry that they stand for. render/vegetation/matching.py finds
// the gains for each corner of a tile, so that neighbours, which are seen from other sides, nearly agree.

// The roots of the gains, less 1: for red, green, blue and the sunlight.
vec4 corner_roots[4];
vec4 by_slope;

void read_gains(uint tile) {
    if (SHADOWS == 0) return;
    [[unroll]] for (uint corner = 0u; corner < 4u; corner++) corner_roots[corner] = record_vector(tile, GAINS + corner);
    by_slope = record_vector(tile, GAINS + 4u);
}

// `at` runs from 0 to 1 over the tile, and `slope` is the ground's normal.
void match(inout Surface surface, vec2 at, vec3 slope, vec3 to_eye) {
    if (SHADOWS == 0) return;
    vec4 roots = mix(mix(corner_roots[0], corner_roots[1], at.x), mix(corner_roots[2], corner_roots[3], at.x), at.y);
    vec2 turned_to = clamp((slope - UP) * mat2x3(to_eye, view.sun_direction.xyz), -0.6, 0.6);
    roots += vec4(vec3((by_slope.x + by_slope.y * turned_to.x) * turned_to.x), dot(by_slope.zw, turned_to));
    roots = 1.0 + clamp(roots, -0.5, 0.5);
    surface.albedo *= roots.rgb * roots.rgb;
    surface.sunlit *= roots.a * roots.a;
}
