// The compute rasteriser's second step. A workgroup walks the bins over a tile of 8 x 8 pixels, with
// a column in each lane's registers. No pixel has two writers, so none needs an atomic.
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
    FOR_EACH_ROW(row) {
        float down = float(place.y + row) - number(entry + DISC + 1);
        inside[row] = (uint(place.y + row) <= uint(last.y) ? down * down : 2e9) <= left;
        depth[row] = number(entry + DEPTH);
    }
#else
    uint at = entry + EDGES;
    ivec3 across = ivec3(integer(at + 1u), integer(at + 4u), integer(at + 7u));
    ivec3 down = ivec3(integer(at + 2u), integer(at + 5u), integer(at + 8u));
    ivec3 edges = ivec3(integer(at), integer(at + 3u), integer(at + 6u)) + down * place.y + across * place.x;
    FOR_EACH_ROW(row) {
        depth[row] = plane_at(entry + DEPTH, vec2(place.x, place.y + row));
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
    fragment.bits = job.target.at[entry + BITS];
#ifdef SPLATS
    fragment.depth = number(entry + DEPTH);
#else
    fragment.depth = plane_at(entry + DEPTH, place);
#endif
#if VARYINGS >= 2
    // In perspective, depth is proportional to 1 / w.
    float per_depth = view.from_pixel[2].w, w = 1.0 / (fragment.depth * per_depth + view.from_pixel[3].w);
    uint u = entry + SOLID_WORDS, v = u + 3u;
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
    while (rows != 0) {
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
            if (nearer && !flagged(DEPTH_ONLY)) {
                view.ids.at[2 * index] = id;
                view.ids.at[2 * index + 1] = fragment.word;
            }
#else
            drawn |= bit;
            [[dont_flatten]] if (!flagged(DEPTH_ONLY)) view.ids.at[2 * index + 1] = fragment.word;
#endif
        }
    }
    return drawn;
}
#endif

void visit(uint entry, ivec2 top, ivec2 first, ivec2 last) {
    bool inside[TILE];
    float depth[TILE];
    rasterise(entry, top - first, last - first, inside, depth);
#if !defined(SETS_DEPTH) || SETS_DEPTH == FARTHER
    FOR_EACH_ROW(row) inside[row] = inside[row] && wins(row, depth[row], entry);
#endif
#ifndef SOLID
    int rows = 0;
    FOR_EACH_ROW(row) rows |= inside[row] ? 1 << row : 0;
    rows = masked(entry, top, top - first, rows);
    FOR_EACH_ROW(row) inside[row] = (rows & 1 << row) != 0;
#endif
    FOR_EACH_ROW(row) {
        depths[row] = inside[row] ? depth[row] : depths[row];
        winners[row] = inside[row] ? entry : winners[row];
    }
}

uint newest(int level, ivec2 tile) {
    return view.bins.at[bin_index(level, tile >> (level == BIN_LEVELS - 1 ? 16 : level))];
}

void draw_tile(ivec2 corner, int levels) {
    ivec2 top = corner + ivec2(lane(), 0);
    int index = top.y * view.grid.x + top.x;
    FOR_EACH_ROW(row) {
        depths[row] = view.depth.at[index + row * view.grid.x];
        winners[row] = 0u;
    }
    // Large primitives tend to be near, so the coarsest level goes first.
    while (levels != 0) {
        int level = findMSB(levels);
        levels ^= 1 << level;
        for (uint link = newest(level, corner >> 3); link != 0u; link = job.target.at[(link >> 2) + LINKS + (link & 3u)]) {
            uint entry = link >> 2;
            int low = integer(entry + FIRST_PIXEL), high = integer(entry + LAST_PIXEL);
            ivec2 first = ivec2(low & 65535, low >> 16), last = ivec2(high & 65535, high >> 16);
            ivec4 margins = ivec4(last - corner, corner + (TILE - 1) - first);
            [[dont_flatten]] if ((margins.x | margins.y | margins.z | margins.w) >= 0) visit(entry, top, first, last);
        }
    }
    uint any_winner = 0u;
    FOR_EACH_ROW(row) any_winner |= winners[row];
    [[dont_flatten]] if (any_winner == 0u) return;
    FOR_EACH_ROW(row) view.depth.at[index + row * view.grid.x] = depths[row];
    [[dont_flatten]] if (flagged(DEPTH_ONLY)) return;
    float farthest = depths[0];
    FOR_EACH_ROW(row) {
        int at = 2 * (index + row * view.grid.x);
        farthest = min(farthest, depths[row]);
        if (winners[row] != 0u) {
            view.ids.at[at] = job.target.at[winners[row] + ID];
#ifdef SOLID
            view.ids.at[at + 1] = job.target.at[winners[row] + WORD];
#endif
        }
    }
    view.farthest.at[column_index(top.x, top.y)] = farthest;
}

void main() {
    begin(gl_WorkGroupID.z);
    int top = top_row();
    if (top >= view.grid.y) return;
    FOR_EACH_TILE(left) {
        int levels = 0;
        [[unroll]] for (int level = 0; level < BIN_LEVELS; level++) {
            levels |= newest(level, ivec2(left, top) >> 3) != 0u ? 1 << level : 0;
        }
        if (levels != 0) draw_tile(ivec2(left, top), levels);
    }
}
