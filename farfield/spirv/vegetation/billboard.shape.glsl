// The draw's record is the first of its billboards: see BILLBOARD in render/vegetation/plant_levels.py.
// `job.pool_0` has the corners of all clusters.
#version 460
#define VARYINGS 2
#include "shape.glsl"
#include "vegetation/vegetation.glsl"

Corner corner_of(Draw draw, uint primitive, uint k) {
    // A convex polygon of 4 or 8 corners, as so many triangles. Each digit is a corner.
    bool trimmed = draw.vertex == 8u;
    uint number = trimmed ? primitive / 6u : primitive >> 1, triangle = primitive - number * (trimmed ? 6u : 2u);
    uint digits = trimmed ? (k == 0u ? 0x642000u : k == 1u ? 0x753142u : 0x064264u) : (k == 0u ? 0x00u : k == 1u ? 0x21u : 0x32u);
    uint record = draw.record + 3u * number, look = record_word(record, 10u), share = record_word(record, 11u);
    vec4 centre = record_vector(record, 0u);
    vec2 shared_pair = signed_halves(record_word(record, 5u));
    vec3 right = vec3(signed_halves(record_word(record, 4u)), shared_pair.x);
    vec3 up = vec3(shared_pair.y, signed_halves(record_word(record, 6u)));
    vec4 place = Vectors(job.pool_0).at[min(record_word(record, 8u) + (digits >> 4u * triangle & 15u), job.last_vertex)];
    Corner corner = corner_at(draw, centre.xyz + (right * place.x + up * place.y) * (centre.w * (1.0 / 32767.0)));
    corner.record = record;
    corner.word = share >> 24;  // the alpha threshold
    corner.bits = share >> 8 & 65535u | (look >> 24) << 17;
    corner.uv = place.zw;
    return corner;
}
