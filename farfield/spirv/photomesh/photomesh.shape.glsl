// See catalog/photomesh/payload.py for a vertex, and render/photomesh/draw.py for the record. The word
// is the place of the triangle's face in the pool.
#version 460
#include "shape.glsl"

const float FOOT_STEPS = 7.5;
const uint AT_CUT = 32768u;

Corner corner_of(Draw draw, uint primitive, uint k) {
    uvec2 vertex = pair_at(job.pool_0, vertex_of(draw, primitive, k));
    vec4 origin = record_vector(draw.record, 0u);
    precise vec3 position = origin.xyz + origin.w * vec3(halves(vertex.x), halves(vertex.y).x);
    uint foot = vertex.y >> 16;
    [[dont_flatten]] if (foot != 0u) {
        // A neighbour's error is at most the view's.
        float width = record_vector(draw.record, 1u).x + ((foot & AT_CUT) != 0u ? view.screen.w * pixel_size(position) : 0.0);
        position += vec3(ivec3(foot << 27, foot << 22, foot << 17) >> 27) * (width * (1.0 / FOOT_STEPS));
    }
    Corner corner = corner_at(draw, position);
    corner.word = record_word(draw.record, 8u) + primitive;
    return corner;
}
