// See CORNER in catalog/points/payload.py, which has this constant too.
#version 460
#define VARYINGS 2
#include "shape.glsl"

const float TILT = 0.125;

Corner corner_of(Draw draw, uint primitive, uint k) {
    uint at = 6u * vertex_of(draw, primitive, k);
    Floats numbers = Floats(job.pool_0);
    vec4 node = record_vector(draw.record, 0u);
    vec3 position = node.xyz + node.w * vec3(numbers.at[at], numbers.at[at + 1u], numbers.at[at + 2u]);
    vec3 normal = snorm8(job.pool_0.at[at + 4u]).xyz, outward = snorm8(job.pool_0.at[at + 5u]).xyz;
    // Far edges rise and near edges sink, so quads overlap like shingles and no crack between
    // them faces the viewer (Wahl, thesis, figure 3.3).
    vec3 to_eye = towards_eye(position);
    float lift = clamp(-2.0 * dot(outward, to_eye), -1.0, 1.0) * sign(dot(normal, to_eye));
    Corner corner = corner_at(draw, position + normal * (lift * TILT * node.w));
    corner.uv = halves(job.pool_0.at[at + 3u]) + 0.5;
    return corner;
}
