// The steps that find how much of the sky each pixel sees. The probes are at `job.pool_0`.
#version 460
#include "light.glsl"
#include "floor.glsl"
#include "frame/marks.glsl"
#include "print_quality/probes.glsl"

const int PLACE = 0;   // on the floor; shading then places those of surfaces
const int MARK = 1;    // the pages of one direction
const int LOOK = 2;    // that way
const int CLOSE = 3;   // the sums become a share, which takes the place of the last
const int SPREAD = 4;  // over the pixels of a shifted view, into its plane of openness
layout(constant_id = 10) const int STEP = PLACE;

// No bias clears a surface of its own caster at a lower cosine.
const float GRAZING = 0.08;
const float SKY_CASTER_TEXELS = 1.25;

vec3 direction;
uvec2 marked = uvec2(~0u);
ivec2 last_pixel;

float depth_or_floor(ivec2 pixel) {
    pixel = clamp(pixel, ivec2(0), last_pixel);
    float depth = view.depth.at[pixel.y * view.grid.x + pixel.x];
    vec3 position;
    [[dont_flatten]] if (view.floor_middle.w > 0.0 && depth == 0.0 && meets_floor(pixel, position)) {
        vec4 clip = to_clip(position);
        depth = clip.z / clip.w;
    }
    return depth;
}

void place(ivec2 cell) {
    ivec2 pixel = first_pixel(cell), inside = clamp(pixel, ivec2(0), last_pixel);
    bool empty = pixel == inside && view.depth.at[inside.y * view.grid.x + inside.x] == 0.0;
    place_probe(job.pool_0, cell, empty ? depth_or_floor(pixel) : 0.0, UP, 0.0);
}

void follow(ivec2 cell) {
    int index = probe_index(cell);
    uvec2 probe = pair_at(job.pool_0, 2 * index);
    float facing = dot(probe_normal(probe.y), direction);
    [[dont_flatten]] if (probe.x == 0u || facing < GRAZING) return;
    vec3 position = position_at(first_pixel(cell), uintBitsToFloat(probe.x));
    if (STEP == MARK) {
        uvec2 page = mark_for(position);
        [[dont_flatten]] if (page != marked) mark(int((marked = page).x), page.y);
        return;
    }
    uvec2 sums = pair_at(job.pool_0, 2 * index + 1);
    PageLookup page = page_at(position);
    float open = 1.0, slant = 1.0 / facing;
    [[dont_flatten]] if (page.entry != 0u) {
        vec3 shift = direction * (uintBitsToFloat(sums.x) * min(slant, 3.0));
        open = sunlight(page, position, pixel_size(position), shift, SKY_CASTER_TEXELS * slant);
    }
    job.pool_0.at[4 * index + 3] = sums.y + uint(nearest(255.0 * facing * open) | nearest(255.0 * facing) << 16);
}

// Pages miss what is within a few of their texels, which ambient occlusion sees.
void close(ivec2 cell) {
    int index = probe_index(cell);
    vec2 sums = halves(job.pool_0.at[4 * index + 3]);
    float nearby = job.first == 0u ? 1.0 : float(view.openness.at[index] & 255u) * (1.0 / 255.0);
    // What faces the ground sees no sky, and has only the light from below.
    float few = max(255.0 - sums.y, 0.0);
    Floats(job.pool_0).at[4 * index + 3] = min((sums.x + few) / (sums.y + few), nearby);
}

// Each pixel takes from the four probes around it, as far as it lies on their planes.
void spread(ivec2 cell, ivec2 last_cell) {
    ivec2 corner = first_pixel(cell);
    vec3 places[4], normals[4];
    vec4 shares, present;
    [[unroll]] for (int i = 0; i < 4; i++) {
        ivec2 other = min(cell + ivec2(i & 1, i >> 1), last_cell);
        uvec2 probe = pair_at(job.pool_0, 2 * probe_index(other));
        present[i] = float(probe.x != 0u);
        shares[i] = Floats(job.pool_0).at[4 * probe_index(other) + 3];
        places[i] = position_at(first_pixel(other), probe.x != 0u ? uintBitsToFloat(probe.x) : 1.0);
        normals[i] = probe_normal(probe.y);
    }
    uint word = ~0u;
    [[dont_flatten]] if (present != vec4(0.0)) {
        word = 0u;
        [[unroll]] for (int i = 0; i < 4; i++) {
            ivec2 pixel = corner + ivec2(i & 1, i >> 1);
            float depth = depth_or_floor(pixel);
            vec3 position = position_at(pixel, depth > 0.0 ? depth : 1.0);
            vec4 off;
            [[unroll]] for (int k = 0; k < 4; k++) off[k] = dot(position - places[k], normals[k]);
            off *= 1.0 / max(pixel_size(position), 1e-9);
            vec2 far = vec2(i & 1, i >> 1) * 0.35 + 0.15, near = 1.0 - far;
            vec4 weights = present * vec4(near.x * near.y, far.x * near.y, near.x * far.y, far.x * far.y) / (0.25 + min(off * off, 1e12));
            word |= uint(nearest(255.0 * dot(weights, shares) / dot(weights, vec4(1.0)))) << 8 * i;
        }
    }
    view.openness.at[probe_index(cell)] = word;
}

void main() {
    begin(0u);
    if (STEP == MARK || STEP == LOOK) direction = job.parameters.at[0].xyz;
    last_pixel = nearest(view.screen.xy) - 1;
    ivec2 last_cell = last_pixel + (view.corner.xy & 1) >> 1;
    int top = top_row();
    if (top > last_cell.y) return;
    FOR_EACH_TILE(left) {
        int x = left + lane();
        if (x <= last_cell.x) {
            FOR_EACH_ROW_OF(y, top) {
                ivec2 cell = ivec2(x, y);
                if (y > last_cell.y) break;
                if (STEP == PLACE) place(cell);
                if (STEP == MARK || STEP == LOOK) follow(cell);
                if (STEP == CLOSE) close(cell);
                if (STEP == SPREAD) spread(cell, last_cell);
            }
        }
    }
}
