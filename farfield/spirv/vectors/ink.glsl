// Gathers how much of each of a column's samples the primitives cover, and paints that.

layout(constant_id = 10) const int FILLED = 0;
layout(constant_id = 11) const int STROKED = 0;   // with a width in pixels
layout(constant_id = 12) const int MEASURED = 0;  // with one in metres
layout(constant_id = 13) const int DOTTED = 0;
layout(constant_id = 14) const int CASED = 0;
layout(constant_id = 15) const int DASHED = 0;
layout(constant_id = 16) const int MIXED = 0;     // whether strokes differ in colour
layout(constant_id = 17) const int ALIKE = 0;     // in all ways, so that only the nearest counts

const uint COVERED = 255u << 24;

Style style;

float closest[TILE];  // in samples, squared
uint fullest[TILE];   // coverage above a style
uint topmost[TILE];   // a style above coverage
float cased[TILE];    // negative for a marker's
uvec4 filled[TILE];   // the style at four places in the sample

void clear_ink() {
    EACH_ROW {
        closest[row] = takes[row] ? 1e18 : 0.0;
        fullest[row] = takes[row] ? 0u : COVERED;
        topmost[row] = 0u;
        cased[row] = 0.0;
        filled[row] = uvec4(0u);
    }
}

bool is_covered() {
    float most = 0.0, inner = max(style.line.x - 0.5, 0.0);
    uint least = ~0u;
    EACH_ROW most = max(most, closest[row]), least = min(least, fullest[row]);
    return ALIKE != 0 ? most <= inner * inner : least >= COVERED;
}

// `inside` is how many samples the centre is within the stroke's edge.
void cover(int row, uint word, float inside, float share, float casing) {
    uint coverage = uint(nearest(255.0 * share * clamp(inside + 0.5, 0.0, 1.0)));
    fullest[row] = max(fullest[row], coverage << 24 | word >> 8);
    if (MIXED != 0) topmost[row] = max(topmost[row], coverage == 0u ? 0u : word & ~255u | coverage);
    if (CASED != 0) {
        float border = clamp(inside + 0.5 + abs(casing), 0.0, 1.0);
        cased[row] = border > abs(cased[row]) ? border * sign(casing) : cased[row];
    }
}

// For a width on the ground, and a centre that is `away` from the middle. On a slope of over 45
// degrees it is measured in height, so that a line along a cliff does not run down it.
float inside_metres(int row, vec2 away, float plan, float half_width, float least) {
    away += 1e-7;
    float steep = max(1.0, abs(dot(slope[row], away)) / length(away)), each = length(away * to_plan(row)) / length(away);
    return max(half_width / (steep * each), least) - plan / each;
}

void stroke(vec2 a, vec2 b, float along, uint word) {
    float half_width = style.line.x * factor_of(word), metres = length(b - a);
    EACH_ROW {
        vec2 from = to_samples[row] * (a - place[row]), run = to_samples[row] * (b - a);
        float inverse = 1.0 / max(dot(run, run), 1e-12), t = -dot(from, run) * inverse, inside;
        if (ALIKE != 0) {
            vec2 away = from + run * clamp(t, 0.0, 1.0);
            closest[row] = min(closest[row], dot(away, away));
            continue;
        } else if (MEASURED != 0) {
            t = dot(place[row] - a, b - a) / max(metres * metres, 1e-12);
            vec2 away = a - place[row] + (b - a) * clamp(t, 0.0, 1.0);
            inside = inside_metres(row, away, length(away), half_width, style.line.w);
        } else {
            inside = half_width - length(from + run * clamp(t, 0.0, 1.0));
        }
        float share = MEASURED != 0 ? 1.0 : min(half_width + 0.5, 1.0);
        if (DASHED != 0) share *= dashed(style.dash, along + t * metres, metres * sqrt(inverse), size[row]);
        cover(row, word, inside, share, style.line.z);
    }
}

void mark(vec2 a, uint word) {
    float half_size = style.marker.x * factor_of(word);
    EACH_ROW {
        vec2 away = place[row] - a;
        bool in_metres = style.marker.y != 0.0;
        float out_to = marker_radius(in_metres ? vec2(away.x, -away.y) : to_samples[row] * away, int(style.reach.w));
        float inside = in_metres ? inside_metres(row, away, out_to, half_size, style.marker.w) : half_size - out_to;
        cover(row, word, inside, 1.0, -style.marker.z);
    }
}

// At four places on a rotated grid. Triangles that share an edge get exactly opposite values.
vec4 left_of(vec2 from, vec2 to, vec2 at, vec4 east, vec4 north) {
    precise vec2 run = to - from, offset = at - 0.5 * (from + to);
    precise vec4 side = run.x * (offset.y + north) - run.y * (offset.x + east);
    return side;
}

void fill(vec2 a, vec2 b, vec2 c, uint word) {
    const vec4 RIGHT = vec4(-0.125, 0.375, 0.125, -0.375), DOWN = vec4(-0.375, -0.125, 0.375, 0.125);
    EACH_ROW {
        mat2 steps = to_plan(row);
        vec4 east = steps[0].x * RIGHT + steps[1].x * DOWN, north = steps[0].y * RIGHT + steps[1].y * DOWN;
        vec4 least = min(min(left_of(a, b, place[row], east, north), left_of(b, c, place[row], east, north)), left_of(c, a, place[row], east, north));
        filled[row] = max(filled[row], mix(uvec4(0u), uvec4(word | 1u), greaterThanEqual(least, vec4(0.0))));
    }
}

vec4 times_alpha(vec4 colour, float share) { return vec4(colour.rgb, 1.0) * (colour.a * share); }
vec4 laid_over(vec4 top, vec4 under) { return top + under * (1.0 - top.a); }
Drape as_drape(vec4 colour, float lit) { return Drape(colour * lit, colour * (1.0 - lit)); }

void paint_sample(int row, int index) {
    vec4 ground = vec4(0.0), ink = vec4(0.0);
    if (FILLED != 0) {
        uvec4 styles = filled[row];
        vec4 shares = 0.25 * style.mixing.y * vec4(notEqual(styles, uvec4(0u)));
        [[dont_flatten]] if (style.fill.a >= 0.0) {
            ground = times_alpha(style.fill, shares.x + shares.y + shares.z + shares.w);
        } else {
            [[unroll]] for (int each = 0; each < 4; each++) ground += times_alpha(palette(styles[each] >> 8), shares[each]);
        }
    }
    float coverage = float(int(fullest[row] >> 24)) * (1.0 / 255.0);
    if (MIXED != 0) {
        float top = float(int(topmost[row] & 255u)) * (1.0 / 255.0);
        ink = times_alpha(palette(topmost[row] >> 8), top) + times_alpha(palette(fullest[row]), coverage - top);
    } else {
        ink = times_alpha(palette(0u), coverage);
    }
    if (CASED != 0) ink += times_alpha(cased[row] < 0.0 ? style.marker_casing : style.casing, max(abs(cased[row]) - coverage, 0.0));
    Drape drawn = over(as_drape(ink, style.mixing.z), as_drape(ground, style.mixing.w));
    drawn = Drape(drawn.lit * style.mixing.x, drawn.unlit * style.mixing.x);
    [[dont_flatten]] if (job.end != 0u) drawn = over(drawn, drape_at(index));
    set_drape(index, drawn);
}

void paint(int x, int top) {
    EACH_ROW {
        if (ALIKE != 0) cover(row, 0u, style.line.x - sqrt(closest[row]), min(style.line.x + 0.5, 1.0), style.line.z);
        bool touched = fullest[row] >> 24 != 0u || (CASED != 0 && cased[row] != 0.0) || (FILLED != 0 && filled[row] != uvec4(0u));
        touched = touched && takes[row];
        [[dont_flatten]] if (touched && (sloping >> row & 1u) != 0u) touched = !is_plumb(ivec2(x, top + row));
        [[dont_flatten]] if (touched) paint_sample(row, (top + row) * view.grid.x + x);
    }
}
