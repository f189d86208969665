// Gives each pixel the sample of the last picture that has moved closest to it, and sums the errors.
//
// The search is a fixed-point iteration (Bowles and others, "Iterative Image Warping"). It starts at
// the tile's nearest depth, so that where two surfaces arrive it finds the one in front.
#version 460
#include "sprites/samples.glsl"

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

float warp_column(int x, int top) {
    vec2 middle = vec2(x, float(top) + 3.5);
    vec2 shift = carried(backwards, middle, uintBitsToFloat(job.indices.at[tile_index(ivec2(x, top))])).xy - middle;
    float squares = 0.0;
    FOR_EACH_ROW_OF(y, top) {
        vec2 place = vec2(x, y);
        Candidate best = candidate(place + shift, place);
        [[dont_flatten]] if (best.miss > 0.55) {
            Candidate second = improved(best, place);
            best = better(best, second);
            [[dont_flatten]] if (best.miss > 1.0) best = better(best, improved(second, place));
        }
        best.moved.lost = best.moved.lost || best.miss > LOST_PIXELS;
        squares += best.moved.lost ? LOST_PIXELS * LOST_PIXELS : dot(best.moved.offset, best.moved.offset);
        keep(ivec2(x, y), best.moved);
        uint colour = best.moved.colour;
        [[dont_flatten]] if (best.moved.depth > 0.0) colour = interpolated(best);  // the sky is smooth
        show(ivec2(x, y), colour, best.moved.depth);
    }
    return squares;
}

void main() {
    job = pushed.job.at;
    read_parameters();
    int top = top_row();
    if (top >= size.y) return;
    FOR_EACH_TILE(left) {
        int x = left + lane();
        float squares = 0.0;
        [[dont_flatten]] if (x < area.x || x >= area.z) squares = warp_column(x, top);
        Floats(job.draws).at[(top >> 3) * size.x + x] = squares;
    }
}
