// The side of a block under one edge of the ground is two triangles. Its record has the edge's start,
// and 1 if a skirt hangs there; its end, and the tile's error; and the side's normal.
#version 460
#include "shape.glsl"

Corner corner_of(Draw draw, uint primitive, uint k) {
    uint record = draw.record + 3u * (primitive >> 1), place = 3u * (primitive & 1u) + k;
    // The corners are start, its foot, end; and end, start's foot, end's foot.
    bool at_end = (44u >> place & 1u) != 0u, at_foot = (50u >> place & 1u) != 0u;
    vec4 start = record_vector(record, 0u), end = record_vector(record, 1u);
    vec3 position = at_end ? end.xyz : start.xyz;
    if (at_foot) {
        position.z = job.parameters.at[0].x;
        // Neighbouring tiles round their ends differently, which would leave a hairline.
        vec2 along = end.xy - start.xy;
        position.xy += along * (inversesqrt(max(dot(along, along), 1e-20)) * (at_end ? 0.125 : -0.125) * pixel_size(position));
    } else if (start.w != 0.0) {
        position.z -= 0.9 * max(end.w, 0.125 * pixel_size(position));
    }
    Corner corner = corner_at(draw, position);
    corner.record = record;
    return corner;
}
