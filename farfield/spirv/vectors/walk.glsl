// Drapes one layer of vectors: each sample finds the primitives near the place that it shows.
//
// `job.material` has the bits of the materials that take the drape, and `job.tint` of those that are no
// plain surface. `job.end` is 0 if nothing is draped yet. docs/techniques/vectors.md has the geometry.
#include "columns.glsl"
#include "drape.glsl"
#include "vectors/style.glsl"
#include "vectors/column.glsl"
#include "vectors/ink.glsl"

const uint FAN = 8u;
const uint EMPTY = 0x80008000u;

// A bit for each of a family for which a test holds.
#ifdef IN_STEP
#define AMONG(member, test, bits) { uint member = uint(lane()); bits = subgroupBallot(test).x; }
#define ALL(test) (subgroupBallot(!(test)).x == 0u)
#else
#define AMONG(member, test, bits) { bits = 0u; [[unroll]] for (uint member = 0u; member < FAN; member++) bits |= (test) ? 1u << member : 0u; }
#define ALL(test) (test)
#endif
// A software driver runs the body of a `for` once more, with no lane.
#define FOR_EACH_BIT(bits) [[dont_flatten]] if (bits != 0u) do
#define NEXT_BIT(bits) while ((bits &= bits - 1u) != 0u)

// The middle of `low` and `high`, and half the way between them.
struct Window {
    vec4 middle;
    vec4 radius;
};

uint hits;
uint going;  // all ones, until the walk may stop

bool meets(Window window, vec2 middle, vec2 radius) {
    mat2 spread = mat2(abs(to_tile[0]), abs(to_tile[1]));
    vec4 gap = abs(vec4(to_tile * middle, middle) - window.middle) - vec4(spread * radius, radius) - window.radius;
    return max(max(gap.x, gap.y), max(gap.z, gap.w)) <= 0.0;
}

bool meets_node(Window window, uint at) {
    return meets(window, uintBitsToFloat(pair_at(job.pool_1, 2u * at)), uintBitsToFloat(pair_at(job.pool_1, 2u * at + 1u)));
}

bool meets_box(Window window, uint pair) {
    uvec2 box = pair_at(job.pool_0, pair);
    bool met = meets(window, signed_halves(box.x), signed_halves(box.y));
    return met && box.y != EMPTY;
}

// A segment is its middle and the way to its eastern end. A triangle's box points west.
bool meets_primitive(Window window, uint pair) {
    uvec2 box = pair_at(job.pool_0, pair);
    vec2 middle = signed_halves(box.x), way = signed_halves(box.y), from = to_tile * middle - window.middle.xy, run = to_tile * way;
    vec2 gap = abs(from) - abs(run) - window.radius.xy;
    bool met = max(max(gap.x, gap.y), abs(from.x * run.y - from.y * run.x) - dot(abs(run.yx), window.radius.xy)) <= 0.0;
    if (FILLED != 0) met = way.x < 0.0 ? meets(window, middle, abs(way)) : met;
    return met && box.y != EMPTY;
}

// Negative where a window lies wholly right of an edge.
float room_left_of(Window window, vec2 from, vec2 to) {
    vec2 run = to - from, offset = window.middle.zw - from;
    return run.x * offset.y - run.y * offset.x + dot(abs(run.yx), window.radius.zw);
}

void visit_primitive(Window window, uint at, vec2 origin) {
    vec4 ends = Vectors(job.pool_0).at[at];
    uint word = job.pool_0.at[4u * at + 7u], role = word & 255u;
    Floats rest = Floats(job.pool_0);
    vec2 a = ends.xy + origin, b = ends.zw + origin;
    [[dont_flatten]] if (FILLED != 0 && role == FILL) {
        vec2 c = vec2(rest.at[4u * at + 4u], rest.at[4u * at + 5u]) + origin;
        float room = min(min(room_left_of(window, a, b), room_left_of(window, b, c)), room_left_of(window, c, a));
        [[dont_flatten]] if (room >= 0.0) fill(a, b, c, word);
    } else if (DOTTED != 0 && (STROKED + MEASURED == 0 || role >= DOT)) {
        mark(a, word);
    } else if (STROKED + MEASURED != 0) {
        stroke(a, b, rest.at[4u * at + 6u], word);
    }
}

// See `with_boxes` of catalog/vectors/payload.py. `first` counts vectors, and the other places pairs.
void visit_node(Window window, uint first, uint count, vec2 origin) {
    uint unit = 2u * first + 4u * count, own = unit + 2u, fine = own + FAN * (count + 7u >> 3);
    uint coarse = fine + FAN * (count + 63u >> 6), top = coarse + FAN * (count + 511u >> 9);
    float scale = Floats(job.pool_0).at[2u * unit];
    // Boxes are rounded to the nearest unit.
    Window local = Window((window.middle - vec4(to_tile * origin, origin)) * scale, window.radius * scale + 2.0);
    uint start = 0u, tops, coarses, fines, primitives;
    do {
        AMONG(each, meets_box(local, top + start + each), tops)
        FOR_EACH_BIT(tops) {
            uint i = FAN * (start + findLSB(tops));
            AMONG(each, meets_box(local, coarse + i + each), coarses)
            FOR_EACH_BIT(coarses) {
                uint j = FAN * (i + findLSB(coarses));
                AMONG(each, meets_box(local, fine + j + each), fines)
                FOR_EACH_BIT(fines) {
                    uint k = FAN * (j + findLSB(fines));
                    AMONG(each, meets_primitive(local, own + k + each), primitives)
                    hits += bitCount(primitives);
                    FOR_EACH_BIT(primitives) {
                        visit_primitive(window, first + 2u * (k + findLSB(primitives)), origin);
                    } NEXT_BIT(primitives);
                } NEXT_BIT(fines);
                // Where lines crowd, the rest can change nothing, or nothing that could be told apart.
                [[dont_flatten]] if (float(hits) > style.reach.z) going = ALL(is_covered()) ? 0u : ~0u;
                coarses &= going;
            } NEXT_BIT(coarses);
            tops &= going;
        } NEXT_BIT(tops);
    } while ((start += FAN) << 9 < (count & going));
}

// `job.pool_1` has boxes around eight nodes each, the nodes' boxes, and their parts' places and counts.
// The first two are padded to whole families.
void visit_nodes(Window window) {
    uint groups = job.draw_count + 7u >> 3, nodes = groups + 7u & ~7u, parts = nodes + FAN * groups;
    uint start = 0u, met, members;
    do {
        AMONG(each, meets_node(window, start + each), met)
        FOR_EACH_BIT(met) {
            uint first = FAN * (start + findLSB(met));
            AMONG(each, meets_node(window, nodes + first + each), members)
            FOR_EACH_BIT(members) {
                uint node = first + findLSB(members);
                uvec2 part = pair_at(job.pool_1, 2u * parts + node);
                visit_node(window, part.x, part.y, Vectors(job.pool_1).at[nodes + node].xy);
                members &= going;
            } NEXT_BIT(members);
            met &= going;
        } NEXT_BIT(met);
    } while ((start += FAN) < (groups & going));
}

void main() {
    begin(0u);
    style = read_style();
    int top = top_row();
    if (top >= view.grid.y) return;
    FOR_EACH_TILE(left) {
        int x = left + lane();
        uint shown = view.materials.at[column_index(x, top)];
        [[dont_flatten]] if (!ALL((shown & job.material) == 0u)) {
            measure_column(x, top, (shown & job.tint) != 0u, style.reach.x);
#ifdef IN_STEP
            low = subgroupMin(low), high = subgroupMax(high);
#endif
            hits = 0u, going = ~0u;
            clear_ink();
            [[dont_flatten]] if (low.x <= high.x) visit_nodes(Window(0.5 * (low + high), 0.5 * (high - low) + style.reach.y));
            [[dont_flatten]] if (hits != 0u) paint(x, top);
        }
    }
}
