// Colours each sample by a raster's value under it. See render/overlay.py.
//
// `job.pool_0` has the values, `job.indices` the view's quadtree of tiles, and `job.pool_1` the scale's
// values and then its colours, each times its opacity.
#version 460
#include "columns.glsl"
#include "drape.glsl"

const int RAMP = 0, STEPS = 1, CLASSES = 2;
layout(constant_id = 10) const int SCALE = RAMP;
layout(constant_id = 11) const int SMOOTH = 0;
layout(constant_id = 12) const int LIT = 0;

const float NO_VALUE = 3e38;  // a device need not keep a NaN
const float BLENDED_FROM = 1.5;  // samples along a cell
const int DEEPEST = 40;

vec4 root;   // its corner, 1 over its side
vec4 scale;  // the ramp's low end and its colours for a unit; the least value shown; the number of values

// The last square that was looked up, which may have no tile.
vec4 square = vec4(1e30, 1e30, 1.0, 0.0);  // its middle, 1 over half its side, and a cell's size
vec4 mapping[3];
vec2 size;
int first = -1;

void find_tile(vec2 place) {
    vec2 at = (place - root.xy) * root.z;
    float side = 1.0 / root.z;
    int entry = 0;
    if (all(equal(floor(at), vec2(0.0)))) {
        for (int depth = 0; depth < DEEPEST; depth++) {
            vec2 upper = step(0.5, at);
            at = 2.0 * at - upper;
            side *= 0.5;
            entry = int(job.indices.at[4 * entry + nearest(upper.x + 2.0 * upper.y)]);
            if (entry <= 0) break;
        }
    }
    square = vec4(place + (0.5 - fract(at)) * side, 2.0 / side, 0.0);
    first = -1;
    if (entry < 0) {
        int record = 2 + 5 * ~entry;
        square = job.parameters.at[record];
        [[unroll]] for (int i = 0; i < 3; i++) mapping[i] = job.parameters.at[record + 1 + i];
        vec4 last = job.parameters.at[record + 4];
        size = last.xy;
        first = nearest(last.z) << 16 | nearest(last.w);
    }
}

float cell_value(int index) { return Floats(job.pool_0).at[index]; }

// The class that has the most weight among four cells.
float commonest(vec4 values, vec4 weights) {
    float best = NO_VALUE, most = 0.0;
    [[unroll]] for (int i = 0; i < 4; i++) {
        float votes = dot(vec4(equal(values, vec4(values[i]))), weights);
        best = votes > most ? values[i] : best;
        most = max(votes, most);
    }
    return best;
}

// And the share of the sample that has data. `at` runs from -1 to 1 across the tile.
vec2 value_at(vec2 at, float sample_size, bool blends) {
    vec3 squares = vec3(at.x * at.x, at.x * at.y, at.y * at.y);
    vec2 cell = vec2(
        dot(mapping[0], vec4(1.0, at, squares.x)) + dot(mapping[1].xy, squares.yz),
        dot(mapping[1].zw, vec2(1.0, at.x)) + dot(mapping[2], vec4(at.y, squares)));
    if (!blends) {
        vec2 under = floor(clamp(cell, vec2(0.0), size - 1.0));
        return vec2(cell_value(first + nearest(under.y * size.x + under.x)), 1.0);
    }
    cell = clamp(cell - 0.5, vec2(0.0), size - 1.001);
    vec2 corner = floor(cell), far = cell - corner, near = 1.0 - far;
    int lower = first + nearest(corner.y * size.x + corner.x), upper = lower + nearest(size.x);
    vec4 values = vec4(cell_value(lower), cell_value(lower + 1), cell_value(upper), cell_value(upper + 1));
    vec4 weights = vec4(near.x, far.x, near.x, far.x) * vec4(near.yy, far.yy);
    if (SCALE == CLASSES) return vec2(commonest(values, weights), 1.0);
    bvec4 missing = equal(values, vec4(NO_VALUE));
    weights = mix(weights, vec4(0.0), missing);
    float known = dot(weights, vec4(1.0)), value = dot(mix(values, vec4(0.0), missing), weights) / max(known, 1e-6);
    return vec2(value, clamp((known - 0.5) * square.w / sample_size + 0.5, 0.0, 1.0));
}

float scale_value(int index) { return uintBitsToFloat(job.pool_1.at[index]); }

// The values for which the last search holds, and its result.
vec2 searched = vec2(1.0, 0.0);
uint found;

uint colour_of(float value) {
    int count = nearest(scale.w);
    if (SCALE == RAMP) return job.pool_1.at[count + whole(clamp((value - scale.x) * scale.y, 0.0, 255.0))];
    [[dont_flatten]] if (value < searched.x || value > searched.y) {
        int low = 0, end = SCALE == STEPS ? count - 1 : count;
        while (end - low > 1) {
            int middle = low + end >> 1;
            if (scale_value(middle) <= value) low = middle; else end = middle;
        }
        float from = scale_value(low), to = SCALE == STEPS ? scale_value(low + 1) : from;
        bool inside = from <= value && value <= to;
        found = inside ? job.pool_1.at[count + low] : 0u;
        // A break itself belongs to the step above it.
        searched = inside && value < to ? vec2(from, max(to - 1e-6 * abs(to) - 1e-30, value)) : vec2(value);
    }
    return found;
}

// All rows of a column at once, with no branch between them, so that their loads overlap.
// A place is x, y and the size of its sample.
void paint_rows(int index, vec3 places[TILE], uint rows, bool blends) {
    uint words[TILE];
    [[unroll]] for (int row = 0; row < TILE; row++) {
        vec2 value = value_at((places[row].xy - square.xy) * square.z, places[row].z, blends);
        uint word = colour_of(value.x), share = uint(nearest(256.0 * value.y));
        if (blends) word = (word & 0xFF00FFu) * share >> 8 & 0xFF00FFu | (word >> 8 & 0xFF00FFu) * share & 0xFF00FF00u;
        words[row] = value.x < scale.z || value.x == NO_VALUE ? 0u : word;
    }
    [[dont_flatten]] if (job.first == 0u) {
        [[unroll]] for (int row = 0; row < TILE; row++) {
            uvec2 both = LIT != 0 ? uvec2(words[row] | UNDER_INK, 0u) : uvec2(UNDER_INK, words[row]);
            if ((rows >> row & 1u) != 0u) set_pair(view.drape, index + row * view.grid.x, both);
        }
    } else {
        [[unroll]] for (int row = 0; row < TILE; row++) {
            vec4 paint = unorm8(words[row]);
            Drape own = LIT != 0 ? Drape(paint, vec4(0.0)) : Drape(vec4(0.0), paint);
            int at = index + row * view.grid.x;
            if ((rows >> row & 1u) != 0u && words[row] != 0u) set_drape_under_ink(at, over(own, drape_at(at)));
        }
    }
}

bool in_square(vec2 place) {
    vec2 off = abs(place - square.xy) * square.z;
    return max(off.x, off.y) <= 1.0;
}

// Tile by tile. Most columns lie in one.
void paint_column(int x, int top) {
    int index = top * view.grid.x + x;
    vec3 places[TILE];
    uint waiting = 0u;
    [[unroll]] for (int row = 0; row < TILE; row++) {
        float depth = view.depth.at[index + row * view.grid.x];
        vec3 position = position_at(ivec2(x, top + row), depth > 0.0 ? depth : 1.0);
        places[row] = vec3(position.xy, pixel_size(position));
        waiting |= depth > 0.0 ? 1u << row : 0u;
    }
    [[dont_flatten]] if (!flagged(WHOLE)) {
        [[unroll]] for (int row = 0; row < TILE; row++) {
            if ((waiting >> row & 1u) != 0u && !takes_drape(index + row * view.grid.x)) waiting ^= 1u << row;
        }
    }
    while (waiting != 0u) {
        vec3 lead = places[0];
        [[unroll]] for (int row = 1; row < TILE; row++) lead = waiting >> row == 1u ? places[row] : lead;
        [[dont_flatten]] if (!in_square(lead.xy)) find_tile(lead.xy);
        uint rows = 1u << findMSB(waiting);
        [[unroll]] for (int row = 0; row < TILE; row++) rows |= in_square(places[row].xy) ? 1u << row : 0u;
        rows &= waiting;
        waiting ^= rows;
        [[dont_flatten]] if (first >= 0) {
            [[dont_flatten]] if (SMOOTH != 0 && square.w > BLENDED_FROM * lead.z) paint_rows(index, places, rows, true);
            else paint_rows(index, places, rows, false);
        }
    }
}

void main() {
    begin(0u);
    int top = top_row();
    if (top >= view.grid.y) return;
    root = job.parameters.at[0];
    scale = job.parameters.at[1];
    FOR_EACH_TILE(left) {
        // Only the sky has the first bit.
        if (view.materials.at[column_index(left + lane(), top)] > 1u) paint_column(left + lane(), top);
    }
}
