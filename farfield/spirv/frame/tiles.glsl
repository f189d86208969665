// The compute rasteriser's second step. A workgroup deals the entries over a bin out to its 8 tiles,
// a tile to a lane. Then it draws each tile of 8 x 8 pixels, with a column in each lane's registers.
// No pixel has two writers, so none needs an atomic.
//
// A loop's turn or a branch costs a software driver some 40 cycles, so turns do several things.
// Loops test at their end: after a test at the start it runs the body once more, with no lane on but
// with the loads that all lanes share.
#include "columns.glsl"

#define FOR_EACH_ROW(row) [[unroll]] for (int row = 0; row < TILE; row++)

float depths[TILE];
// The entry that each pixel shows, or 0 for what it showed before. Of equal depths the first stays.
uint winners[TILE];

int integer(uint at) { return int(job.target.at[at]); }
float number(uint at) { return Floats(job.target).at[at]; }

// At a place from the primitive's first pixel.
float plane_at(uint at, vec2 place) {
    precise float value = (number(at) + number(at + 1u) * place.x) + number(at + 2u) * place.y;
    return value;
}

// `place` is the column's top, from the primitive's first pixel, and `last` is its last pixel.
void rasterise(uint entry, ivec2 place, ivec2 last, out bool inside[TILE], out float depth[TILE]) {
#ifdef SPLATS
    float across = float(place.x) - number(entry + DISC);
    float left = uint(place.x) <= uint(last.x) ? number(entry + DISC + 2) - across * across : -1.0;
    // The rows that this column has, as bits.
    float middle = number(entry + DISC + 1) - float(place.y), reach = min(sqrt(max(left, 0.0)), 128.0);
    int first = max(nearest(ceil(middle - reach)), max(-place.y, 0)), end = min(whole(middle + reach), min(last.y - place.y, TILE - 1)) + 1;
    int rows = left >= 0.0 && first < end ? (1 << end) - (1 << first) : 0;
    FOR_EACH_ROW(row) {
        inside[row] = (rows & 1 << row) != 0;
        depth[row] = number(entry + DEPTH);
    }
#else
    uint at = entry + EDGES;
    ivec3 across = ivec3(integer(at + 1u), integer(at + 4u), integer(at + 7u));
    ivec3 down = ivec3(integer(at + 2u), integer(at + 5u), integer(at + 8u));
    ivec3 edges = ivec3(integer(at), integer(at + 3u), integer(at + 6u)) + down * place.y + across * place.x;
    FOR_EACH_ROW(row) {
        depth[row] = row == 0 ? plane_at(entry + DEPTH, vec2(place)) : depth[max(row - 1, 0)] + number(entry + DEPTH + 2);
        inside[row] = (edges.x | edges.y | edges.z) >= 0 && depth[row] <= 1.0;
#ifndef SOLID
        if (flagged(WIREFRAME)) inside[row] = inside[row] && any(lessThan(2 * edges, max(abs(across), abs(down))));
#endif
        edges += down;
    }
#endif
}

bool wins(int row, float depth, uint entry) {
    return depth > depths[row] || (depth == depths[row] && entry < winners[row]);
}

#ifndef SOLID
Fragment fragment_of(uint entry, ivec2 pixel, ivec2 from_first) {
    vec2 place = vec2(from_first);
    Fragment fragment;
    fragment.pixel = pixel;
    fragment.record = job.target.at[entry + ID] & (1u << RECORD_BITS) - 1u;
    fragment.word = job.target.at[entry + WORD];
#ifdef SPLATS
    fragment.bits = 0u;
    fragment.depth = number(entry + DEPTH);
#else
    fragment.bits = job.target.at[entry + BITS];
    fragment.depth = plane_at(entry + DEPTH, place);
#endif
#if VARYINGS >= 2
    // In perspective, depth is proportional to 1 / w.
    float per_depth = view.from_pixel[2].w, w = 1.0 / (fragment.depth * per_depth + view.from_pixel[3].w);
    uint u = entry + VARYING_PLANES, v = u + 3u;
    fragment.uv = w * vec2(plane_at(u, place), plane_at(v, place));
    fragment.uv_across = w * (vec2(number(u + 1u), number(v + 1u)) - fragment.uv * (number(entry + DEPTH + 1) * per_depth));
    fragment.uv_down = w * (vec2(number(u + 2u), number(v + 2u)) - fragment.uv * (number(entry + DEPTH + 2) * per_depth));
#endif
#if VARYINGS >= 5
    fragment.extra = w * vec3(plane_at(u + 6u, place), plane_at(u + 9u, place), plane_at(u + 12u, place));
#endif
    return fragment;
}

// Asks the mask about some rows, given as bits. Each lane takes its own next one, so few idle.
int masked(uint entry, ivec2 top, ivec2 place, int rows) {
    int drawn = 0;
    do {
        int bit = rows & -rows, row = (bit >= 16 ? 4 : 0) + ((bit & 0xCC) != 0 ? 2 : 0) + ((bit & 0xAA) != 0 ? 1 : 0);
        rows ^= bit;
        Fragment fragment = fragment_of(entry, top + ivec2(0, row), place + ivec2(0, row));
        int index = (top.y + row) * view.grid.x + top.x;
        if (is_drawn(fragment)) {
#ifdef SETS_DEPTH
            // Straight to the planes. The registers keep what was there, which hides no less.
            uint id = job.target.at[entry + ID];
            float before = view.depth.at[index];
            bool nearer = fragment.depth > before;
            if (fragment.depth == before && !flagged(DEPTH_ONLY)) nearer = id < view.ids.at[2 * index];
            if (nearer) view.depth.at[index] = fragment.depth;
            if (nearer && !flagged(DEPTH_ONLY)) set_pair(view.ids, index, uvec2(id, fragment.word));
#else
            drawn |= bit;
            [[dont_flatten]] if (!flagged(DEPTH_ONLY)) view.ids.at[2 * index + 1] = fragment.word;
#endif
        }
    } while (rows != 0);
    return drawn;
}
#endif

ivec2 pixel_in(uint at) { return ivec2(integer(at) & 65535, integer(at) >> 16); }

void visit(uint entry, ivec2 top) {
    ivec2 first = pixel_in(entry + FIRST_PIXEL), last = pixel_in(entry + LAST_PIXEL);
    bool inside[TILE];
    float depth[TILE];
    rasterise(entry, top - first, last - first, inside, depth);
#if !defined(SETS_DEPTH) || SETS_DEPTH == FARTHER
    FOR_EACH_ROW(row) inside[row] = inside[row] && wins(row, depth[row], entry);
#endif
#ifndef SOLID
    int rows = 0;
    FOR_EACH_ROW(row) rows |= inside[row] ? 1 << row : 0;
    [[dont_flatten]] if (rows == 0) return;
    rows = masked(entry, top, top - first, rows);
    FOR_EACH_ROW(row) inside[row] = (rows & 1 << row) != 0;
#endif
    FOR_EACH_ROW(row) {
        depths[row] = inside[row] ? depth[row] : depths[row];
        winners[row] = inside[row] ? entry : winners[row];
    }
}

// Whether an entry may cover a pixel of the tile with this corner.
bool reaches(uint entry, ivec2 corner) {
    ivec2 first = pixel_in(entry + FIRST_PIXEL), place = corner - first;
    ivec2 spare = pixel_in(entry + LAST_PIXEL) - corner | place + (TILE - 1);
    int signs = spare.x | spare.y;
#ifndef SPLATS
    [[unroll]] for (uint at = entry + EDGES, edge = 0u; edge < 3u; edge++, at += 3u) {
        ivec2 normal = ivec2(integer(at + 1u), integer(at + 2u)), inward = max(normal, 0) * (TILE - 1);
        signs |= (integer(at) + inward.x + inward.y) + normal.x * place.x + normal.y * place.y;
    }
#endif
    return signs >= 0;
}

// A mask whose primitives lie many deep defines this, to drop those behind what a tile already shows.
#ifdef SKIPS_HIDDEN
float farthest_in(ivec2 corner) {
    float farthest = 0.0;
    [[dont_flatten]] if (!flagged(DEPTH_ONLY) && corner.y < view.grid.y) {
        int first = column_index(corner.x, corner.y);
        farthest = 1.0;
        [[unroll]] for (int column = 0; column < TILE; column++) farthest = min(farthest, view.farthest.at[first + column]);
    }
    return farthest;
}

// Whether an entry's plane is behind a depth all over a tile, by far more than rounding.
bool is_behind(uint entry, ivec2 corner, float depth) {
    vec2 rise = max(vec2(number(entry + DEPTH + 1), number(entry + DEPTH + 2)), 0.0) * float(TILE - 1);
    return plane_at(entry + DEPTH, vec2(corner - pixel_in(entry + FIRST_PIXEL))) + rise.x + rise.y < 0.999 * depth;
}
#endif

const int TILES = BIN_WIDTH * BIN_HEIGHT / (TILE * TILE);
const int MOST_DEALT = 400;

shared uint dealt_entries[TILES * MOST_DEALT];
shared int dealt_counts[TILES];
// Where a bin has more entries than are dealt at a time.
shared uint earlier_winners[BIN_WIDTH * BIN_HEIGHT];

#include "frame/share.glsl"

ivec2 tile_corner(ivec2 bin_corner, int tile) { return bin_corner + TILE * ivec2(tile & 3, tile >> 2); }

uvec4 newest(int level, ivec2 corner) {
    int at = bin_index(level, bin_of(corner, level));
    return uvec4(view.bins.at[at], view.bins.at[at + 1], view.bins.at[at + 2], view.bins.at[at + 3]);
}

uint any_of(uvec4 links) { return links.x | links.y | links.z | links.w; }

// Goes on from `links`, and then through the `levels` that are left: the coarsest first, as large
// primitives tend to be near.
void deal(ivec2 bin_corner, inout uvec4 links, inout int levels) {
    ivec2 corner = tile_corner(bin_corner, lane());
    int count = 0, turns = MOST_DEALT / BIN_LISTS;
#ifdef SKIPS_HIDDEN
    float farthest = farthest_in(corner);
#endif
    do {
        int level = max(findMSB(levels), 0);
        bool ended = any_of(links) == 0u;
        levels = ended ? levels & ~(1 << level) : levels;
        uvec4 now = mix(links, newest(level, bin_corner), bvec4(ended));
        // 0 leads to 0.
        [[unroll]] for (int list = 0; list < BIN_LISTS; list++) links[list] = job.target.at[(now[list] >> 2) + LINKS + (now[list] & 3u)];
        [[unroll]] for (int list = 0; list < BIN_LISTS; list++) {
            dealt_entries[lane() * MOST_DEALT + count] = now[list] >> 2;
#ifdef SKIPS_HIDDEN
            count += int(reaches(now[list] >> 2, corner)) & int(min(now[list], 1u)) & int(!is_behind(now[list] >> 2, corner, farthest));
#else
            count += int(reaches(now[list] >> 2, corner)) & int(min(now[list], 1u));
#endif
        }
    } while (min(uint(--turns), any_of(links) | levels) != 0u);
    dealt_counts[lane()] = corner.y < view.grid.y ? count : 0;
}

void write_tile(ivec2 top) {
    int index = top.y * view.grid.x + top.x;
    FOR_EACH_ROW(row) view.depth.at[index + row * view.grid.x] = depths[row];
    [[dont_flatten]] if (flagged(DEPTH_ONLY)) return;
    float farthest = depths[0];
    FOR_EACH_ROW(row) {
        int at = index + row * view.grid.x;
        farthest = min(farthest, depths[row]);
        if (winners[row] != 0u) {
#ifdef SOLID
            set_pair(view.ids, at, pair_at(job.target, winners[row] + ID >> 1));
#else
            view.ids.at[2 * at] = job.target.at[winners[row] + ID];
#endif
        }
    }
    view.farthest.at[column_index(top.x, top.y)] = farthest;
}

// `resumed` has a bit for each tile that has `earlier_winners`. With `more`, this one gets them.
void draw_tile(ivec2 top, int tile, int count, int resumed, bool more) {
    int index = top.y * view.grid.x + top.x, own = tile * TILE * TILE + lane();
    FOR_EACH_ROW(row) {
        depths[row] = view.depth.at[index + row * view.grid.x];
        winners[row] = 0u;
    }
    [[dont_flatten]] if ((resumed >> tile & 1) != 0) FOR_EACH_ROW(row) winners[row] = earlier_winners[own + TILE * row];
    int at = tile * MOST_DEALT, last = at + count - 1;
    do {
        visit(dealt_entries[at], top);
#ifdef SOLID
        visit(dealt_entries[min(++at, last)], top);  // twice does no harm
#endif
    } while (++at <= last);
    [[dont_flatten]] if (more) FOR_EACH_ROW(row) earlier_winners[own + TILE * row] = winners[row];
    uint any_winner = 0u;
    FOR_EACH_ROW(row) any_winner |= winners[row];
    [[dont_flatten]] if (any_winner != 0u) write_tile(top);
}

void main() {
    begin(gl_WorkGroupID.z);
    ivec2 corner = ivec2(gl_WorkGroupID.x * BIN_WIDTH, dealt(gl_WorkGroupID.y, gl_NumWorkGroups.y) * BIN_HEIGHT);
    if (corner.y >= view.grid.y) return;
    int levels = 0, resumed = 0;
    [[unroll]] for (int level = 0; level < BIN_LEVELS; level++) levels |= any_of(newest(level, corner)) != 0u ? 1 << level : 0;
    uvec4 links = uvec4(0u);
    [[dont_flatten]] if (levels != 0) do {
        deal(corner, links, levels);
        share();
        int filled = 0;
        [[unroll]] for (int tile = 0; tile < TILES; tile++) filled |= dealt_counts[tile] != 0 ? 1 << tile : 0;
        int left = filled;
        [[dont_flatten]] if (left != 0) do {
            int tile = findLSB(left);
            draw_tile(tile_corner(corner, tile) + ivec2(lane(), 0), tile, dealt_counts[tile], resumed, (any_of(links) | levels) != 0u);
            left &= left - 1;
        } while (left != 0);
        resumed |= filled;
        share();
    } while ((any_of(links) | levels) != 0u);
}
