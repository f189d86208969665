// A vertex is x, y, z, and a word whose last bit marks the foot of a skirt. render/terrain/pieces.py
// says what its other bits are, and draw.py has the record.
#version 460
#define PIECES
#include "shape.glsl"
#include "terrain/casters.glsl"

// No border dips under the source, so a crack is at most the tile's own error. Between exact tiles,
// rounding can still leave pinholes.
float skirt_at(vec3 position, float error) { return max(error, 0.125 * pixel_size(position)); }

Corner corner_of(Draw draw, uint primitive, uint k) {
    uvec2 vertex = pair_at(job.pool_0, vertex_of(draw, primitive, k));
    vec4 origin = record_vector(draw.record, 0u);
    precise vec3 position = origin.xyz + record_vector(draw.record, 1u).xyz * vec3(halves(vertex.x), halves(vertex.y).x);
    if ((vertex.y & 65536u) != 0u) position.z -= skirt_at(position, origin.w);
    position += step_back();
    return corner_at(draw, position);
}

bool box_of(Draw draw, uint piece, out vec3 low, out vec3 high) {
    vec4 origin = record_vector(draw.record, 0u), scale = record_vector(draw.record, 1u);
    [[unroll]] for (uint axis = 0u; axis < 3u; axis++) {
        uint vertex = draw.vertex + 6u * piece + axis;
        low[axis] = float(int(job.pool_0.at[2u * min(vertex, job.last_vertex) + 1u] >> 16 & ~1u));
        high[axis] = float(int(job.pool_0.at[2u * min(vertex + 3u, job.last_vertex) + 1u] >> 16 | 1u));
    }
    low = origin.xyz + scale.xyz * low;
    high = origin.xyz + scale.xyz * high;
    if (float(int(piece + 1u) * PIECE_PRIMITIVES) > scale.w) low.z -= skirt_at(mix(low, high, greaterThan(view.forward.xyz, vec3(0.0))), origin.w);
    return scale.w >= 0.0;
}
