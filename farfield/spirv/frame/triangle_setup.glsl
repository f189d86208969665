// A triangle as three integer edge functions, with Vulkan's top-left rule.
//
// No triangle is cut into pieces. An edge with an end behind the eye or outside the guard band gets
// its line from homogeneous coordinates (Olano and Greer 1997), and the near plane is a test of each
// pixel's depth. An edge depends only on its two ends and changes sign with their order, so
// triangles that share one leave no gap.

// `normal` points inwards, and the line passes through `anchor`.
struct Edge {
    ivec2 normal;
    ivec2 anchor;
};

// A value's plane is the first corner's times `one`, plus its changes to the others times theirs.
struct Basis {
    vec3 one;
    vec3 second;
    vec3 third;
    vec3 scale;  // of the corners' values
};

uvec3 plane_of(Basis basis, float a, float b, float c) {
    vec3 values = vec3(a, b, c) * basis.scale;
    return floatBitsToUint(values.x * basis.one + (values.y - values.x) * basis.second + (values.z - values.x) * basis.third);
}

// It is not negative on the pixels inside. render/layouts.py picks a subpixel that cannot overflow.
uvec3 edge_function(Edge edge, ivec2 low) {
    int bits = view.grid.z;
    ivec2 n = edge.normal, pixels = low - (edge.anchor >> bits), part = edge.anchor & (1 << bits) - 1;
    int inclusive = n.x > 0 || (n.x == 0 && n.y > 0) ? 0 : 1;
    int value = n.x * pixels.x + n.y * pixels.y + (-n.x * part.x - n.y * part.y - inclusive >> bits);
    return uvec3(value, n);
}

Edge edge_between(ivec2 from, ivec2 to) { return Edge(ivec2(from.y - to.y, to.x - from.x), from); }

vec3 line_through(vec3 from, vec3 to) {
    precise vec3 line = from.yzx * to.zxy - from.zxy * to.yzx;
    return line;
}

// Which ends have a place on screen. `edge` is right already if both have.
Edge clipped_edge(Edge edge, ivec2 end, vec3 line, bvec2 placed) {
    if (line.x == 0.0 && line.y == 0.0) line.x = 1e-9 * line.z;
    line *= 1.0 / max(max(abs(line.x), abs(line.y)), 1e-30);
    // With neither, it passes through its nearest point to the middle, or somewhere past the rim.
    float per_length = inversesqrt(max(dot(line.xy, line.xy), 1e-30)), rim = 0.5 * length(view.screen.xy) + 16.0;
    ivec2 foot = snapped(line.xy * (per_length * clamp(-line.z * per_length, -rim, rim)));
    Edge cut = Edge(nearest(line.xy * view.guard.w), placed.x ? edge.anchor : placed.y ? end : foot);
    return all(placed) ? edge : cut;
}

// Widens a box by what is in front of the eye of an edge, other than its second end.
void widen(inout vec4 box, vec3 from, vec3 to) {
    const float NEAREST = 0.005;
    bool crosses = (from.z < NEAREST) != (to.z < NEAREST);
    vec2 start = from.xy / from.z, crossing = mix(from.xy, to.xy, (NEAREST - from.z) / (to.z - from.z)) * (1.0 / NEAREST);
    if (from.z >= NEAREST) box = vec4(min(box.xy, start), max(box.zw, start));
    if (crosses) box = vec4(min(box.xy, crossing), max(box.zw, crossing));
}

bool has_place(vec4 clip) {
    return clip.w > 1e-4 && all(lessThanEqual(abs(clip.xy), view.guard.xy * clip.w));
}

// Whether all three are outside one plane of the frustum.
bool out_of_view(vec4 a, vec4 b, vec4 c) {
    vec3 over = min(min(a.xyz - a.w, b.xyz - b.w), c.xyz - c.w);
    vec2 under = max(max(a.xy + a.w, b.xy + b.w), c.xy + c.w);
    return max(max(over.x, over.y), over.z) > 0.0 || min(min(under.x, under.y), max(max(a.z, b.z), c.z)) < 0.0;
}

void set_up(Draw draw, uint primitive, uint entry) {
    Corner a = corner_of(draw, primitive, 0u), b = corner_of(draw, primitive, 1u), c = corner_of(draw, primitive, 2u);
    [[dont_flatten]] if (out_of_view(a.clip, b.clip, c.clip)) return;
    vec2 middle = 0.5 * view.screen.xy;
    precise vec3 ha = vec3(a.clip.xy * middle, a.clip.w), hb = vec3(b.clip.xy * middle, b.clip.w), hc = vec3(c.clip.xy * middle, c.clip.w);
    precise vec3 per_w = 1.0 / vec3(ha.z, hb.z, hc.z);
    ivec2 pa = snapped(ha.xy * per_w.x), pb = snapped(hb.xy * per_w.y), pc = snapped(hc.xy * per_w.z);
    int bits = view.grid.z;
    ivec2 low = min(min(pa, pb), pc) + (1 << bits) - 1 >> bits, high = max(max(pa, pb), pc) >> bits;
    Edge ab = edge_between(pa, pb), bc = edge_between(pb, pc), ca = edge_between(pc, pa);

    // Twice the area. Integers are exact where it is small, and floats have the sign where it is not.
    ivec2 to_b = pb - pa, to_c = pc - pa;
    float area = float(to_b.x) * float(to_c.y) - float(to_c.x) * float(to_b.y);
    area = abs(area) < 1e9 ? float(to_b.x * to_c.y - to_c.x * to_b.y) : area;
    vec3 one = vec3(0.0, 0.0, 1.0), second = vec3(vec2(ca.normal), 0.0), third = vec3(vec2(ab.normal), 0.0);
    // Planes are first of pixels from this place.
    vec2 origin = vec2(pa) * (1.0 / view.guard.z);
    float per_area = view.guard.z;

    bvec3 placed = bvec3(has_place(a.clip), has_place(b.clip), has_place(c.clip));
    [[dont_flatten]] if (!all(placed)) {
        second = line_through(hc, ha);
        third = line_through(ha, hb);
        ab = clipped_edge(ab, pb, third, placed.xy);
        bc = clipped_edge(bc, pc, line_through(hb, hc), placed.yz);
        ca = clipped_edge(ca, pa, second, placed.zx);
        one = cross(hb - ha, hc - ha);
        area = dot(one, ha);
        one *= 1.0 / area;
        origin = middle - 0.5;
        per_area = 1.0;
        per_w = vec3(1.0);
        vec4 box = vec4(1e9, 1e9, -1e9, -1e9);
        widen(box, ha, hb);
        widen(box, hb, hc);
        widen(box, hc, ha);
        box = clamp(box + origin.xyxy + vec4(-1.0, -1.0, 1.0, 1.0), vec4(-1.0), view.screen.xyxy);
        low = nearest(box.xy);
        high = nearest(box.zw);
    }
    low = max(low, 0);
    high = min(high, last_pixel());
    bool facing = area < 0.0 || (area > 0.0 && !flagged(CULLED));
    [[dont_flatten]] if (facing && low.x <= high.x && low.y <= high.y) {
        if (area < 0.0) {
            ab.normal = -ab.normal;
            bc.normal = -bc.normal;
            ca.normal = -ca.normal;
        }
        per_area /= area;
        second *= per_area;
        third *= per_area;
        vec3 start = vec3(vec2(low) - origin, 1.0);
        Basis basis = Basis(
            vec3(dot(one, start), one.xy), vec3(dot(second, start), second.xy), vec3(dot(third, start), third.xy), per_w);
        uvec3 e0 = edge_function(ab, low), e1 = edge_function(bc, low), e2 = edge_function(ca, low);
        put(entry + DEPTH, uvec4(plane_of(basis, a.clip.z, b.clip.z, c.clip.z), e0.x));
        put(entry + DEPTH + 4, uvec4(e0.yz, e1.xy));
        put(entry + DEPTH + 8, uvec4(e1.z, e2));
#if VARYINGS >= 2
        uvec3 u = plane_of(basis, a.uv.x, b.uv.x, c.uv.x), v = plane_of(basis, a.uv.y, b.uv.y, c.uv.y), extra[3];
        [[unroll]] for (int i = 0; i < 3; i++) extra[i] = plane_of(basis, a.extra[i], b.extra[i], c.extra[i]);
        put(entry + BITS, uvec4(a.bits, u));
        put(entry + BITS + 4, uvec4(v, VARYINGS >= 5 ? extra[0].x : 0u));
        if (VARYINGS >= 5) {
            put(entry + BITS + 8, uvec4(extra[0].yz, extra[1].xy));
            put(entry + BITS + 12, uvec4(extra[1].z, extra[2]));
        }
#else
        [[dont_flatten]] if (job.stride == VARYING_WORDS) job.target.at[entry + BITS] = a.bits;
#endif
        enqueue(entry, a, low, high);
    }
}
