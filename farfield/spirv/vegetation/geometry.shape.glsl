// The word is the place of the triangle's indices.
#version 460
#define VARYINGS 2
#include "shape.glsl"
#include "vegetation/vegetation.glsl"
#include "vegetation/plant.glsl"

Corner corner_of(Draw draw, uint primitive, uint k) {
    uint vertex = vertex_of(draw, primitive, k), share = record_word(draw.record, 8u);
    uint material_and_rank = job.pool_0.at[PLANT_WORDS * vertex + 7u];
    Corner corner = corner_at(draw, record_vector(draw.record, 0u).xyz + plant_offset(draw.record, vertex));
    corner.word = draw.first + 3u * primitive;
    corner.bits = share >> 8 & 65535u | material_and_rank << 16;
    corner.uv = plant_uv(vertex);
    if (material_and_rank >> 16 > (share & 255u) * 257u) corner.clip = NOWHERE;
    return corner;
}
