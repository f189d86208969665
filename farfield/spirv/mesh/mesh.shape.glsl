// The word is a face's first vertex, or where a texture needs all three, the place of its indices.
#version 460
#include "shape.glsl"
#include "mesh/vertex.glsl"

layout(constant_id = 10) const int ATLAS = 0;

Corner corner_of(Draw draw, uint primitive, uint k) {
    uint vertex = vertex_of(draw, primitive, k);
    vec4 origin = record_vector(draw.record, 0u);
    precise vec3 position = origin.xyz + origin.w * stored_place(vertex).xyz;
    // Where a shadow page's texels outgrow the houses, the ground's lookups would start above them.
    float step = flagged(DEPTH_ONLY) ? clamp(0.6 / view.screen.z - 8.0, 0.0, 1e3) : 0.0;
    Corner corner = corner_at(draw, position - view.forward.xyz * step);
    if (step > 0.0) corner.clip.z = min(corner.clip.z, 0.999999);
    corner.word = ATLAS != 0 ? draw.first + 3u * primitive : vertex;
    return corner;
}
