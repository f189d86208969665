// See VOXEL in catalog/voxels/payload.py. The record is the node's corner and a voxel's size; then
// the layer of its clusters, and whether its points are round. The word is the voxel's weights.
#version 460
#define SPLATS
#include "shape.glsl"

Corner corner_of(Draw draw, uint primitive, uint k) {
    uint at = 3u * vertex_of(draw, primitive, k);
    vec4 node = record_vector(draw.record, 0u);
    vec3 position = node.xyz + node.w * (vec3(halves(job.pool_0.at[at]), halves(job.pool_0.at[at + 1u]).x) + 0.5);
    Corner corner = corner_at(draw, position);
    corner.word = job.pool_0.at[at + 2u];
    corner.size = splat_size(position, node.w, record_vector(draw.record, 1u).y > 0.0);
    // It fades as a whole, by the pixel of its middle.
    float noise = 65535.0 * dither(whole((0.5 + 0.5 * corner.clip.xy / corner.clip.w) * view.screen.xy));
    vec2 interval = halves(draw.fade);
    if (noise < interval.x || noise >= interval.y) corner.clip = NOWHERE;
    return corner;
}
