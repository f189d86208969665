// The interface of a `*.shape.glsl`, which says where a kind's primitives are.
//
// It is compiled twice: as a vertex shader, and as the compute rasteriser's set-up. Before including
// this, define SPLATS for points, or VARYINGS as 2 to interpolate `uv` and as 5 for `extra` too.
#include "view.glsl"
#include "frame/queue.glsl"

struct Draw {
    uint start;  // how many primitives of the batch come before it
    uint count;
    uint first;
    uint vertex;
    uint record;
    uint layer;
    uint fade;   // its interval of the dither, as two halves
};

struct Corner {
    vec4 clip;
    // The first corner's hold for the whole primitive.
    uint record;
    uint word;   // stored beside the id, unless a mask replaces it
    uint bits;   // for the mask
    float size;  // of a splat, in pixels; negative for a round one
    vec2 uv;
    vec3 extra;
};

const vec4 NOWHERE = vec4(0.0, 0.0, -1.0, 1.0);

// The kind defines this. `k` counts a triangle's corners.
Corner corner_of(Draw draw, uint primitive, uint k);

#ifdef PIECES
// And with PIECES, this: a box around one of a draw's runs of PIECE_PRIMITIVES, or false if it has
// none. Such a shape cannot read `job.parameters`.
bool box_of(Draw draw, uint piece, out vec3 low, out vec3 high);
#endif

Corner corner_at(Draw draw, vec3 position) {
    return Corner(to_clip(position), draw.record, 0u, draw.fade, 1.0, vec2(0.0), vec3(0.0));
}

Draw draw_at(uint row) {
    Words d = job.draws;
    uint at = 7u * row;
    return Draw(d.at[at], d.at[at + 1u], d.at[at + 2u], d.at[at + 3u], d.at[at + 4u], d.at[at + 5u], d.at[at + 6u]);
}

// The number of a corner's vertex in `job.pool_0`.
uint vertex_of(Draw draw, uint primitive, uint k) {
#ifdef SPLATS
    uint place = draw.first + primitive;
#else
    uint place = draw.first + 3u * primitive + k;
#endif
    uint index = place;
#ifndef COMPUTE
    if (flagged(FETCHED_INDICES)) return min(uint(gl_VertexIndex), job.last_vertex);
#endif
#ifndef SPLATS
    if (flagged(SHORT_INDICES | LONG_INDICES)) {
        uint halved = flagged(SHORT_INDICES) ? 1u : 0u;
        index = job.indices.at[place >> halved] >> 16u * (place & halved) & (halved != 0u ? 65535u : ~0u);
    }
#endif
    return min(draw.vertex + index, job.last_vertex);
}

#ifdef SPLATS
// Samples on a slanted surface are further apart than the grid that they were taken on, and
// irregular ones more so. A disc must be wider than a square to reach the same corners.
const float SQUARE_SPLAT = 1.25;
const float ROUND_SPLAT = 1.45;
const float WIDEST_SPLAT = 64.0;  // pixels; every device with large points has these

// The size that closes a surface whose samples are `spacing` metres apart.
float splat_size(vec3 position, float spacing, bool is_round) {
    float metres = spacing * (is_round ? ROUND_SPLAT : SQUARE_SPLAT);
    return clamp(metres / pixel_size(position), 1.0, WIDEST_SPLAT) * (is_round ? -1.0 : 1.0);
}
#endif

#ifdef COMPUTE
#include "frame/setup.glsl"
#else
#include "frame/vertex.glsl"
#endif
