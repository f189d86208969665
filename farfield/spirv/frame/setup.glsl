// The compute rasteriser's first step. Each lane takes a primitive, and queues it if it may cover
// a pixel's centre.
#include "columns.glsl"

// From an even word on.
void put(uint at, uvec2 words) { set_pair(job.target, at >> 1, words); }

void put(uint at, uvec4 words) {
    put(at, words.xy);
    put(at + 2u, words.zw);
}

void link(uint entry, uint which, int level, ivec2 bin) {
    job.target.at[entry + LINKS + which] = atomicExchange(view.bins.at[bin_index(level, bin) + (lane() & BIN_LISTS - 1)], 4u * entry + which);
}

// Writes what all entries have, and links it into the finest bins of which four hold its box.
void enqueue(uint entry, Corner corner, ivec2 low, ivec2 high) {
    put(entry + FIRST_PIXEL, uvec4(low.x | low.y << 16, high.x | high.y << 16, job.material << RECORD_BITS | corner.record, corner.word));
    ivec2 more = bin_of(high, 0) - bin_of(low, 0);
    int level = 0;
    [[dont_flatten]] if ((more.x + 1) * (more.y + 1) > 4) {
        level = min(findMSB(max(more.x, more.y) - 1) + 1, BIN_LEVELS - 1);
        more = bin_of(high, level) - bin_of(low, level);
    }
    low = bin_of(low, level);
    int count = (more.x + 1) * (more.y + 1);
    do {
        count--;
        ivec2 step = more.y == 0 ? ivec2(count, 0) : more.x == 0 ? ivec2(0, count) : ivec2(count & 1, count >> 1);
        link(entry, uint(count), level, low + step);
    } while (count > 0);
}

// In subpixels, of which whole multiples are the pixels' centres.
ivec2 snapped(vec2 from_middle) {
    precise vec2 place = (from_middle + (0.5 * view.screen.xy - 0.5)) * view.guard.z;
    return nearest(place);
}

ivec2 last_pixel() { return nearest(view.screen.xy) - 1; }

#ifdef SPLATS
#include "frame/splat_setup.glsl"
#else
#include "frame/triangle_setup.glsl"
#endif

#ifdef PIECES
#include "frame/pieces.glsl"
#endif

void main() {
    job = pushed.job.at;
    // Bins are walked from their newest entry, so the last are queued first: near ones then hide more.
    int group = dealt(gl_WorkGroupID.x, gl_NumWorkGroups.x);
#ifdef SPLATS
    group = int(gl_NumWorkGroups.x) - 1 - group;  // they hide each other here already
#endif
    int end = int(job.end) - GROUP_PRIMITIVES * group;
    int first = max(end - GROUP_PRIMITIVES, int(job.first));
    [[dont_flatten]] if (end <= first) return;
    int row = 0, step = 1 << findMSB(job.draw_count);
    do {
        int later = min(row + step, int(job.draw_count) - 1);
        row = int(draw_at(later).start) < end ? later : row;
        step >>= 1;
    } while (step > 0);
#ifdef PIECES
    int culled = 0;
#endif
    do {
        Draw draw = draw_at(row--);
        view = job.views.at[draw.layer];
        int start = max(first, int(draw.start)), number = end - 1 - lane();
#ifdef PIECES
        [[dont_flatten]] if (flagged(CULLS_PIECES)) {
            int piece = (end - 1 - int(draw.start)) / PIECE_PRIMITIVES;
            start = max(start, int(draw.start) + piece * PIECE_PRIMITIVES);
            row += start > int(draw.start) ? 1 : 0;
            if (is_culled(draw, uint(piece))) {
                culled += end - start;
                number = -1;
            }
        }
#endif
        if (number >= start) do {
            set_up(draw, uint(number) - draw.start, job.slot + (uint(number) - job.first) * job.stride);
            number -= int(gl_WorkGroupSize.x);
        } while (number >= start);
        end = start;
    } while (end > first);
#ifdef PIECES
    Words tally = Words(uvec2(job.parameters));  // Metal's atomics need a variable
    if (culled != 0 && lane() == 0) atomicAdd(tally.at[0], uint(culled));
#endif
}
