// How open each cell of 2 x 2 pixels is, from pairs of depths on opposite sides of them.
//
// Depth is linear across a plane on screen, so a pair's mean equals the middle on any flat
// surface and no normal is needed. The pairs turn over a block of 2 x 2, which the blur averages.
//
// Plants close in only each other. The ground has their shadows. Its occlusion by them would come and
// go with the reach, and make a wood darkest at middle distances. Voxels count as plants: their colours
// make up for it.
#version 460
#include "columns.glsl"

const int SWEEPS = 3;  // of four pairs each

// Its least and most in metres, and its most in pixels.
vec3 reach;
ivec2 last;
uint plants;  // a bit for each of their materials

bool is_plant(int index) { return (plants >> min(view.ids.at[2 * index] >> RECORD_BITS, 31u) & 1u) != 0u; }

// By how much a pixel is closed in, along one direction, and by which other. `share` is of its reach.
float closure(ivec2 at, float middle, vec2 way, float share, out int by) {
    // Metres for a step in depth, to first order.
    float per_ahead = max(middle * view.from_pixel[2].w + view.from_pixel[3].w, 1e-12), per_pixel = view.screen.z * per_ahead;
    float per_depth = view.forward.w > 0.0 ? abs(dot(view.from_pixel[2].xyz, view.forward.xyz)) * per_pixel : view.from_pixel[2].w * view.screen.z / per_ahead;
    // From afar it reaches across a street, and from near only into corners.
    float pixels = min(clamp(0.6 * reach.z, reach.x * per_pixel, reach.y * per_pixel), reach.z);
    ivec2 offset = nearest(way * (pixels * (0.134 + 0.857 * share))), room = min(at, last - at);
    // Near the picture's edge a pair turns along it. Leaving it out would frame a town or a wood with light.
    offset = clamp(offset, -room, room);
    int index = at.y * view.grid.x + at.x, step = offset.y * view.grid.x + offset.x;
    // In pixels' widths, how much nearer than the middle they are.
    vec2 nearer = (vec2(view.depth.at[index + step], view.depth.at[index - step]) - middle) * per_depth;
    float across = float(max(offset.x * offset.x + offset.y * offset.y, 1));
    // The angle by which the two sides fold towards the eye, as the sum of their sines.
    vec2 sines = nearer * inversesqrt(nearer * nearer + across);
    // What stands far in front is a separate thing, and would leave a dark halo.
    float near_enough = clamp(2.0 - max(nearer.x, nearer.y) / max(1.5 * pixels, 1.0), 0.0, 1.0);
    by = nearer.x > nearer.y ? index + step : index - step;
    return clamp(sines.x + sines.y - 0.12, 0.0, 1.0) * near_enough * clamp(0.5 * pixels - 0.5, 0.0, 1.0) * float(middle > 0.0);
}

// Of the cell.
ivec2 pixels[4];
vec4 middles;

// The sum of four closures, and the pixel that gives the greatest. Each pair has another of the cell's
// pixels as its middle, or foliage would be mottled.
float swept(int sweep, vec2 turn, float order, out int chief) {
    float sum = 0.0, most = -1.0;
    [[unroll]] for (int i = 0; i < 4; i++) {
        // A golden spiral spreads the block's pairs evenly, so a thin thing leaves no blotches.
        float place = float(4 * (SWEEPS * i + (i + sweep) % SWEEPS)), angle = 3.14159265 * fract(0.618034 * place);
        vec2 way = vec2(turn.x * cos(angle) - turn.y * sin(angle), turn.x * sin(angle) + turn.y * cos(angle));
        int own = i + 2 * sweep & 3, by;
        float part = closure(pixels[own], middles[own], way, (place + order + 0.5) / float(16 * SWEEPS), by);
        chief = i == 0 || part > most ? by : chief;
        most = max(most, part);
        sum += part;
    }
    return sum;
}

// The farthest pixel decides, or the ground between far plants would share their shade.
bool shows_leaves() {
    float least = min(min(middles.x, middles.y), min(middles.z, middles.w));
    ivec2 back = mix(pixels[3], pixels[2], bvec2(middles.z == least));
    back = mix(mix(back, pixels[1], bvec2(middles.y == least)), pixels[0], bvec2(middles.x == least));
    bool plant = is_plant(back.y * view.grid.x + back.x);
    return plant && least > 0.0;
}

float openness_at(ivec2 corner, vec2 turn, float order) {
    [[unroll]] for (int i = 0; i < 4; i++) {
        pixels[i] = clamp(corner + ivec2(i & 1, i >> 1), ivec2(0), last);
        middles[i] = view.depth.at[pixels[i].y * view.grid.x + pixels[i].x];
    }
    float nearest_depth = max(max(middles.x, middles.y), max(middles.z, middles.w));
    float most_pixels = reach.y * view.screen.z * (nearest_depth * view.from_pixel[2].w + view.from_pixel[3].w);
    [[dont_flatten]] if (nearest_depth == 0.0 || most_pixels <= 1.0) return 1.0;
    // The sweeps are written out: as a loop they take twice as long on a software driver.
    int chief;
    float closed = swept(0, turn, order, chief);
    bool leaves = false;
    [[dont_flatten]] if (plants != 0u) {
        leaves = shows_leaves();
        [[dont_flatten]] if (!leaves && closed > 0.0) closed *= float(!is_plant(chief));
    }
    // Open ground needs no more.
    [[dont_flatten]] if (SOFTWARE != 0 && closed < 0.25) return 1.0 - 0.25 * closed;
    // A GPU goes on for all cells, so each sweep must pass over plants.
    bool among_plants = SOFTWARE == 0 && plants != 0u && !leaves;
    float more = swept(1, turn, order, chief);
    closed += among_plants && more > 0.0 && is_plant(chief) ? 0.0 : more;
    // Leaves hide the noise of fewer pairs.
    [[dont_flatten]] if (leaves) return 1.0 - min(0.125 * closed, 0.7);
    more = swept(2, turn, order, chief);
    closed += among_plants && more > 0.0 && is_plant(chief) ? 0.0 : more;
    return 1.0 - min(closed * (0.25 / float(SWEEPS)), 0.7);
}

void main() {
    begin(0u);
    reach = job.parameters.at[0].xyz;
    plants = Words(job.parameters).at[3];
    last = nearest(view.screen.xy) - 1;
    int top = top_row();
    if (2 * top > view.grid.y) return;
    // Cells are those of the whole picture, if this is a tile of it.
    ivec2 odd = view.corner.xy & 1, first = view.corner.xy >> 1;
    float order = float(lane() + first.x & 1), angle = 3.14159265 * fract(0.618034 * order);
    vec2 even_turn = vec2(cos(angle), sin(angle));
    const float TWO_ON = 3.14159265 * fract(0.618034 * 2.0);
    vec2 odd_turn = vec2(cos(angle + TWO_ON), sin(angle + TWO_ON));
    FOR_EACH_TILE(left) {
        int x = left + lane();
        if (2 * x - odd.x <= last.x + 3) {
            [[dont_unroll]] for (int y = top; y < top + TILE; y++) {
                bool second = (y + first.y & 1) != 0;
                view.coarse_openness.at[y * (view.grid.x / 2 + STRIP) + x] = openness_at(2 * ivec2(x, y) - odd, second ? odd_turn : even_turn, order + (second ? 2.0 : 0.0));
            }
        }
    }
}
