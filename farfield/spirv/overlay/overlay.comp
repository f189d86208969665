// Colours each sample by a raster's value under it. See render/overlay.py.
//
// `job.pool_0` has the values, `job.indices` the view's quadtree of tiles, and `job.pool_1` the scale's
// values and then its colours.
#version 460
#include "columns.glsl"
#include "drape.glsl"

const int RAMP = 0, STEPS = 1, CLASSES = 2;
layout(constant_id = 10) const int SCALE = RAMP;
layout(constant_id = 11) const int SMOOTH = 0;
layout(constant_id = 12) const int LIT = 0;

const float NO_VALUE = 3e38;
const int DEEPEST = 40;

vec4 root;   // its corner, 1 over its side; the opacity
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

// A device need not keep a NaN, so it is found by its bits.
float cell_value(int index) {
    uint bits = job.pool_0.at[index];
    return (bits & 0x7F800000u) == 0x7F800000u ? NO_VALUE : uintBitsToFloat(bits);
}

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
vec2 value_at(vec2 at, float sample_size) {
    vec3 squares = vec3(at.x * at.x, at.x * at.y, at.y * at.y);
    vec2 cell = vec2(
        dot(mapping[0], vec4(1.0, at, squares.x)) + dot(mapping[1].xy, squares.yz),
        dot(mapping[1].zw, vec2(1.0, at.x)) + dot(mapping[2], vec4(at.y, squares)));
    [[dont_flatten]] if (SMOOTH == 0 || square.w < 1.5 * sample_size) {
        vec2 under = floor(clamp(cell, vec2(0.0), size - 1.0));
        float value = cell_value(first + nearest(under.y * size.x + under.x));
        return vec2(value, float(value != NO_VALUE));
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

void colour(ivec2 pixel, int index, float depth) {
    vec3 position = position_at(pixel, depth);
    vec2 off = abs(position.xy - square.xy) * square.z;
    [[dont_flatten]] if (max(off.x, off.y) > 1.0) find_tile(position.xy);
    if (first < 0) return;
    vec2 value = value_at((position.xy - square.xy) * square.z, pixel_size(position));
    if (value.x < scale.z || value.x == NO_VALUE || value.y == 0.0) return;
    vec4 paint = unorm8(colour_of(value.x));
    paint.a *= value.y * root.w;
    Drape under = NO_DRAPE;
    [[dont_flatten]] if (job.first != 0u) under = drape_at(index);
    set_drape_under_ink(index, painted(under, paint, LIT != 0));
}

void main() {
    begin(0u);
    int top = top_row();
    if (top >= view.grid.y) return;
    root = job.parameters.at[0];
    scale = job.parameters.at[1];
    FOR_EACH_TILE(left) {
        int x = left + lane();
        // Only the sky has the first bit.
        if (view.materials.at[column_index(x, top)] > 1u) {
            FOR_EACH_ROW_OF(y, top) {
                int index = y * view.grid.x + x;
                float depth = view.depth.at[index];
                if (depth > 0.0 && takes_drape(index)) colour(ivec2(x, y), index, depth);
            }
        }
    }
}
