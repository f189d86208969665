// The compute rasteriser's first step. Each lane takes a primitive, and queues it if it may cover
// a pixel's centre.
#include "columns.glsl"

void put(uint at, float value) { Floats(job.target).at[at] = value; }

void put(uint at, vec3 plane) {
    put(at, plane.x);
    put(at + 1u, plane.y);
    put(at + 2u, plane.z);
}

void link(uint entry, uint which, int level, ivec2 bin) {
    job.target.at[entry + LINKS + which] = atomicExchange(view.bins.at[bin_index(level, bin)], 4u * entry + which);
}

// Writes what all entries have, and links it into the finest bins of which four hold its box.
void enqueue(uint entry, Corner corner, ivec2 low, ivec2 high) {
    Words queue = job.target;
    queue.at[entry + FIRST_PIXEL] = uint(low.x | low.y << 16);
    queue.at[entry + LAST_PIXEL] = uint(high.x | high.y << 16);
    queue.at[entry + ID] = job.material << RECORD_BITS | corner.record;
    queue.at[entry + WORD] = corner.word;
    [[dont_flatten]] if (job.stride == VARYING_WORDS) queue.at[entry + BITS] = corner.bits;

    low >>= 3;
    high >>= 3;
    int level = findMSB(max(max(high.x - low.x, high.y - low.y) - 1, 0)) + 1;
    int finer = max(level - 1, 0);
    ivec2 more = (high >> finer) - (low >> finer);
    level = min((more.x + 1) * (more.y + 1) <= 4 ? finer : level, BIN_LEVELS - 1);
    int shift = level == BIN_LEVELS - 1 ? 16 : level;
    low >>= shift;
    more = (high >> shift) - low;
    int count = (more.x + 1) * (more.y + 1);
    link(entry, 0u, level, low);
    [[unroll]] for (int which = 1; which < 4; which++) {
        ivec2 step = more.y == 0 ? ivec2(which, 0) : more.x == 0 ? ivec2(0, which) : ivec2(which & 1, which >> 1);
        [[dont_flatten]] if (which < count) link(entry, uint(which), level, low + step);
    }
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

void main() {
    job = pushed.job.at;
    // Bins are walked from their newest entry, so the last are queued first: near ones then hide more.
    int end = int(job.end) - GROUP_PRIMITIVES * dealt(gl_WorkGroupID.x, gl_NumWorkGroups.x);
    int first = max(end - GROUP_PRIMITIVES, int(job.first));
    int row = 0;
    for (int step = 1 << findMSB(job.draw_count); step > 0; step >>= 1) {
        int later = min(row + step, int(job.draw_count) - 1);
        row = int(draw_at(later).start) < end ? later : row;
    }
    for (; end > first; row = max(row - 1, 0)) {
        Draw draw = draw_at(row);
        view = job.views.at[draw.layer];
        int start = max(first, int(draw.start));
        for (int last = end - 1; last >= start; last -= int(gl_WorkGroupSize.x)) {
            int number = last - lane();
            uint entry = job.slot + (uint(number) - job.first) * job.stride;
            if (number >= start) set_up(draw, uint(number) - draw.start, entry);
        }
        end = start;
    }
}
