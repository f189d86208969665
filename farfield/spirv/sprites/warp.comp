// Gives each pixel the sample of the last picture that has moved closest to it, and sums the errors.
//
// The search is a fixed-point iteration (Bowles and others, "Iterative Image Warping"). It starts at
// the tile's nearest depth, so that where two surfaces arrive it finds the one in front.
#version 460
#include "sprites/samples.glsl"
#include "sprites/haze.glsl"

struct Candidate {
    ivec2 source;
    Sample moved;
    float miss;
};

Candidate candidate(vec2 guess, vec2 place) {
    ivec2 source = pixel_near(guess);
    Sample own = sample_at(source);
    vec3 moved = carried(forwards, vec2(source) + own.offset, own.depth);
    own.offset = moved.xy - place;
    own.depth = moved.z;
    return Candidate(source, own, max(abs(own.offset.x), abs(own.offset.y)));
}

Candidate improved(Candidate last, vec2 place) { return candidate(vec2(last.source) - last.moved.offset, place); }

// In a hole the search swings between its two sides, and what has come to light is like the far one.
Candidate better(Candidate one, Candidate other) {
    bool first = min(one.miss, other.miss) > 1.5 ? one.moved.depth < other.moved.depth : one.miss < other.miss;
    return first ? one : other;
}

// Only what is shown is interpolated: between the sample and two of its neighbours.
uint interpolated(Candidate found) {
    vec2 offset = found.moved.offset;
    ivec2 beside = clamp(found.source + mix(ivec2(1), ivec2(-1), greaterThan(offset, vec2(0.0))), ivec2(0), size - 1);
    uvec2 weight = uvec2(nearest(min(abs(offset), 0.5) * 256.0));
    uvec3 weights = uvec3(256u - weight.x - weight.y, weight);
    uvec3 colours = uvec3(
        found.moved.colour,
        job.pool_0.at[2 * (found.source.y * size.x + beside.x)],
        job.pool_0.at[2 * (beside.y * size.x + found.source.x)]);
    uvec3 red_blue = (colours & 0xFF00FFu) * weights, green = (colours & 0xFF00u) * weights;
    return ((red_blue.x + red_blue.y + red_blue.z + 0x800080u & 0xFF00FF00u) | (green.x + green.y + green.z + 0x8000u & 0xFF0000u)) >> 8;
}

// Each step takes several rows at once, with no branch between them, so that their waits overlap.
const int ROWS = 4;
#define FOR_EACH_ROW(row) [[unroll]] for (int row = 0; row < ROWS; row++)

float warp_rows(ivec2 top, vec2 shift) {
    Candidate best[ROWS], second[ROWS];
    float worst = 0.0, nearest_depth = 0.0, squares = 0.0;
    FOR_EACH_ROW(row) {
        vec2 place = vec2(top.x, top.y + row);
        best[row] = candidate(place + shift, place);
        worst = max(worst, best[row].miss);
    }
    [[dont_flatten]] if (worst > 0.55) {
        worst = 0.0;
        FOR_EACH_ROW(row) {
            second[row] = improved(best[row], vec2(top.x, top.y + row));
            best[row] = better(best[row], second[row]);
            worst = max(worst, best[row].miss);
        }
        [[dont_flatten]] if (worst > 1.0) FOR_EACH_ROW(row) best[row] = better(best[row], improved(second[row], vec2(top.x, top.y + row)));
    }
    uint colours[ROWS];
    FOR_EACH_ROW(row) {
        colours[row] = best[row].moved.colour;
        nearest_depth = max(nearest_depth, best[row].moved.depth);
    }
    [[dont_flatten]] if (nearest_depth > 0.0) {  // the sky is smooth, and its haze stays
        uint shared_change = haze_change(vec2(top.x, top.y + 1), best[1].moved);
        FOR_EACH_ROW(row) {
            uint change = best[row].moved.depth > 0.0 ? shared_change : 0u;
            colours[row] = changed(interpolated(best[row]), change);
            best[row].moved.colour = changed(best[row].moved.colour, change);
        }
    }
    FOR_EACH_ROW(row) {
        Sample own = best[row].moved;
        own.lost = own.lost || best[row].miss > LOST_PIXELS;
        squares += own.lost ? LOST_PIXELS * LOST_PIXELS : dot(own.offset, own.offset);
        keep(top + ivec2(0, row), own);
        show(top + ivec2(0, row), colours[row], own.depth);
    }
    return squares;
}

float warp_column(int x, int top) {
    vec2 middle = vec2(x, float(top) + 3.5);
    vec2 shift = carried(backwards, middle, uintBitsToFloat(job.indices.at[tile_index(ivec2(x, top))])).xy - middle;
    float squares = 0.0;
    int y = top + (lane() & int(job.threads >> 16));  // see FOR_EACH_ROW_OF
    [[dont_unroll]] do {
        squares += warp_rows(ivec2(x, y), shift);
        y += ROWS;
    } while (y < top + TILE);
    return squares;
}

void main() {
    job = pushed.job.at;
    read_parameters();
    read_haze();
    int top = top_row();
    if (top >= size.y) return;
    FOR_EACH_TILE(left) {
        int x = left + lane();
        float squares = 0.0;
        [[dont_flatten]] if (x < area.x || x >= area.z) squares = warp_column(x, top);
        Floats(job.draws).at[(top >> 3) * size.x + x] = squares;
    }
}
