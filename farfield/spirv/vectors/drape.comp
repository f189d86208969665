// Drapes one layer of vectors: each sample finds the primitives near the place that it shows.
//
// An invocation has a column of a tile. All walk the same boxes, so their loads are shared, and each
// enters only those that meet its own column. docs/techniques/vectors.md has the geometry.
#version 460
#include "columns.glsl"
#include "drape.glsl"
#include "vectors/style.glsl"

layout(constant_id = 10) const int FILLED = 0;
layout(constant_id = 11) const int STROKED = 0;   // with a width in pixels
layout(constant_id = 12) const int MEASURED = 0;  // with one in metres
layout(constant_id = 13) const int DOTTED = 0;
layout(constant_id = 14) const int CASED = 0;
layout(constant_id = 15) const int DASHED = 0;
layout(constant_id = 16) const int MIXED = 0;     // whether strokes differ in colour

// In `job.indices`, by material. `job.material` has the bits of those that take the drape, and
// `job.tint` of those that are not a SURFACE.
const uint BARE = 0u;
const uint SURFACE = 1u;
const uint SCAN = 2u;

const uint FAN = 8u;
const float LONGEST_STEP = 64.0;  // to the next sample, in samples' sizes
const float STEEPEST = 6.5;       // the tangent of a wall
const uint COVERED = 255u << 24;

#define EACH_ROW [[unroll]] for (int row = 0; row < TILE; row++)
#define EACH(index, first, end) [[dont_unroll]] for (uint index = first; index < end; index++)

Style style;

// For each row.
vec2 place[TILE];
mat2 to_samples[TILE];  // from a step in plan
vec2 slope[TILE];
float size[TILE];
uint fullest[TILE];     // coverage above a style
uint topmost[TILE];     // a style above coverage
float cased[TILE];      // negative for a marker's
uvec4 filled[TILE];     // the style at four places in the sample
uint live;              // a bit for each that takes the drape

// Around all that can reach the column: a box, and a strip along the line of sight.
vec2 middle, radius, across;
float strip_middle, strip_radius;
uint hits;

bool meets(vec4 box, vec2 origin) {
    vec2 from = box.xy + origin, gap = abs(from - middle) - box.zw - radius;
    return max(max(gap.x, gap.y), abs(dot(from, across) - strip_middle) - dot(box.zw, abs(across)) - strip_radius) <= 0.0;
}

// The mean of two differences; or if they are far apart, the smaller, which crosses no edge.
float limited(float before, float after) {
    float least = max(min(before, after), min(max(before, after), 0.0)), mean = 0.5 * (before + after);
    return abs(mean) < 2.5 * abs(least) ? mean : least;
}

void measure_column(int x, int top, bool mixed) {
    int stride = view.grid.x, bottom = int(view.screen.y) - 1, right = int(view.screen.x) - 1;
    int other = clamp(x + 2 * (x & 1) - 1, 0, right);
    float depths[TILE + 2], beside[TILE];
    depths[0] = view.depth.at[max(top - 1, 0) * stride + x];
    depths[TILE + 1] = view.depth.at[min(top + TILE, bottom) * stride + x];
    EACH_ROW {
        vec2 pair = uintBitsToFloat(pair_at(Words(view.depth), uint((top + row) * stride + x) >> 1));
        depths[row + 1] = (x & 1) == 0 ? pair.x : pair.y;
        beside[row] = (x & 1) == 0 ? pair.y : pair.x;
    }
    vec2 sight = unprojected(ivec2(x, top + TILE / 2), 0.0).xy * (1.0 - view.forward.w) + view.forward.xy * view.forward.w;
    across = vec2(-sight.y, sight.x);
    vec3 low = vec3(1e18), high = vec3(-1e18);
    live = hits = 0u;
    EACH_ROW {
        int y = top + row;
        float depth = depths[row + 1], inner = beside[row] - depth, outer = depth - view.depth.at[y * stride + other];
        float up = depth - depths[row], down = depths[row + 2] - depth;
        vec2 gradient = vec2(other == x ? inner : (x ^ 1) > right ? outer : limited(inner, outer), y == 0 ? down : y == bottom ? up : limited(up, down));
        gradient.x *= float(1 - 2 * (x & 1));
        vec4 homogeneous = unprojected(ivec2(x, y), max(depth, 1e-12));
        float scale = 1.0 / homogeneous.w;
        vec3 position = homogeneous.xyz * scale, deeper = view.from_pixel[2].xyz - position * view.from_pixel[2].w;
        uint sort = SURFACE;
        [[dont_flatten]] if (mixed && depth > 0.0) {
            sort = job.indices.at[view.ids.at[2 * (y * stride + x)] >> RECORD_BITS];
            // Splats have no slope to speak of, and are taken for level.
            if (sort == SCAN) gradient = vec2(view.from_pixel[0].z, view.from_pixel[1].z) / -(deeper.z + 1e-20);
        }
        float most = LONGEST_STEP * length(view.from_pixel[0].xyz) * inversesqrt(dot(deeper, deeper));
        gradient = clamp(gradient, -most, most);
        vec3 a = (view.from_pixel[0].xyz + deeper * gradient.x) * scale, b = (view.from_pixel[1].xyz + deeper * gradient.y) * scale;
        vec3 normal = cross(a, b);
        bool takes = depth > 0.0 && sort != BARE && x <= right && dot(normal.xy, normal.xy) < STEEPEST * STEEPEST * normal.z * normal.z;
        float inverse = takes ? 1.0 / normal.z : 1.0;
        place[row] = position.xy;
        to_samples[row] = mat2(b.y, -a.y, -b.x, a.x) * inverse;
        slope[row] = normal.xy * inverse;
        size[row] = pixel_size(position);
        fullest[row] = takes ? 0u : COVERED;
        topmost[row] = 0u;
        cased[row] = 0.0;
        filled[row] = uvec4(0u);
        a.z = dot(a.xy, across), b.z = dot(b.xy, across), position.z = dot(position.xy, across);
        vec3 reach = sqrt(a * a + b * b) * style.reach.x;
        low = takes ? min(low, position - reach) : low;
        high = takes ? max(high, position + reach) : high;
        live |= takes ? 1u << row : 0u;
    }
    middle = 0.5 * (low.xy + high.xy), radius = 0.5 * (high.xy - low.xy) + style.reach.y;
    strip_middle = 0.5 * (low.z + high.z), strip_radius = 0.5 * (high.z - low.z) + style.reach.y * length(across);
}

mat2 to_plan(int row) {
    mat2 m = to_samples[row];
    return mat2(m[1].y, -m[0].y, -m[1].x, m[0].x) * (1.0 / (m[0].x * m[1].y - m[0].y * m[1].x));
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
        if (MEASURED != 0) {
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

// Negative where a box lies wholly right of an edge.
float room_left_of(vec2 from, vec2 to) {
    vec2 run = to - from, offset = middle - from;
    return run.x * offset.y - run.y * offset.x + dot(abs(run.yx), radius);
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

void visit_primitive(uint at, vec2 origin) {
    vec4 ends = Vectors(job.pool_0).at[at];
    uint word = job.pool_0.at[4u * at + 7u], role = word & 255u;
    Floats rest = Floats(job.pool_0);
    vec2 a = ends.xy + origin, b = ends.zw + origin;
    [[dont_flatten]] if (FILLED != 0 && role == FILL) {
        vec2 c = vec2(rest.at[4u * at + 4u], rest.at[4u * at + 5u]) + origin;
        [[dont_flatten]] if (min(min(room_left_of(a, b), room_left_of(b, c)), room_left_of(c, a)) >= 0.0) fill(a, b, c, word);
    } else {
        bool near = meets(vec4(0.5 * (a + b), 0.5 * abs(b - a)), vec2(0.0)) && (job.first >> min(role, 31u) & 1u) != 0u;
        [[dont_flatten]] if (near && min(room_left_of(a, b), room_left_of(b, a)) >= 0.0) {
            if (DOTTED != 0 && (STROKED + MEASURED == 0 || role >= DOT)) mark(a, word);
            else if (STROKED + MEASURED != 0) stroke(a, b, rest.at[4u * at + 6u], word);
            // Where lines crowd, the rest can change nothing, or nothing that could be told apart.
            uint least = ~0u;
            EACH_ROW least = min(least, fullest[row]);
            if (least >= COVERED && float(++hits) > style.reach.z) radius = vec2(-1e18);
        }
    }
}

// A node's part is its primitives, and three levels of boxes. Places count in vectors.
void visit_node(uint first, uint count, vec2 origin) {
    Vectors boxes = Vectors(job.pool_0);
    uint tops = count + 511u >> 9, fine = first + 2u * count, coarse = fine + FAN * (count + 63u >> 6), top = coarse + FAN * tops;
    EACH(i, 0u, tops) [[dont_flatten]] if (meets(boxes.at[top + i], origin)) {
        EACH(j, FAN * i, FAN * i + FAN) [[dont_flatten]] if (meets(boxes.at[coarse + j], origin)) {
            EACH(k, FAN * j, FAN * j + FAN) [[dont_flatten]] if (meets(boxes.at[fine + k], origin)) {
                EACH(primitive, FAN * k, min(FAN * k + FAN, count)) visit_primitive(first + 2u * primitive, origin);
            }
        }
    }
}

vec4 times_alpha(vec4 colour, float share) { return vec4(colour.rgb, 1.0) * (colour.a * share); }
vec4 laid_over(vec4 top, vec4 under) { return top + under * (1.0 - top.a); }
Drape as_drape(vec4 colour, float lit) { return Drape(colour * lit, colour * (1.0 - lit)); }

void paint(int row, int index) {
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
    set_drape(index, over(Drape(drawn.lit * style.mixing.x, drawn.unlit * style.mixing.x), drape_at(index)));
}

void main() {
    begin(0u);
    style = read_style();
    int top = top_row();
    if (top >= view.grid.y) return;
    // Boxes around eight nodes each; then for each node a box, and its part's place and count.
    Vectors table = Vectors(job.pool_1);
    uint nodes = job.draw_count, groups = nodes + FAN - 1u >> 3;
    FOR_EACH_TILE(left) {
        int x = left + lane();
        uint shown = view.materials.at[column_index(x, top)];
        [[dont_flatten]] if ((shown & job.material) != 0u) {
            measure_column(x, top, (shown & job.tint) != 0u);
            EACH(group, 0u, groups) [[dont_flatten]] if (meets(table.at[group], vec2(0.0))) {
                EACH(node, FAN * group, min(FAN * group + FAN, nodes)) {
                    uint at = groups + 2u * node;
                    vec4 box = table.at[at];
                    [[dont_flatten]] if (meets(box, vec2(0.0))) visit_node(job.pool_1.at[4u * at + 4u], job.pool_1.at[4u * at + 5u], box.xy);
                }
            }
            EACH_ROW {
                uvec4 styles = filled[row];
                bool touched = fullest[row] >> 24 != 0u || (CASED != 0 && cased[row] != 0.0) || (FILLED != 0 && styles != uvec4(0u));
                [[dont_flatten]] if (touched && (live >> row & 1u) != 0u) paint(row, (top + row) * view.grid.x + x);
            }
        }
    }
}
