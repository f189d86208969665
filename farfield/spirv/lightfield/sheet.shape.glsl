// A light field's sheet: see VERTEX in catalog/lightfield/payload.py. The record is the tile's corner
// and a texel's size; the layers of its weights and lumispheres; and its sag, relief, floor and quadrant.
#version 460
#define VARYINGS 2
#include "shape.glsl"

Corner corner_of(Draw draw, uint primitive, uint k) {
    uint at = 2u * vertex_of(draw, primitive, k);
    vec4 tile = record_vector(draw.record, 0u), ground = record_vector(draw.record, 2u);
    vec2 texel = halves(job.pool_0.at[at]);
    vec3 position = tile.xyz + vec3(texel * tile.w, Floats(job.pool_0).at[at + 1u]);
    // Terrain is drawn with an error. Sliding along the ray clears it and moves nothing on screen.
    vec3 direction = towards_eye(position);
    float clearance = ground.x + min(ground.y, view.screen.w * pixel_size(position));
    float slide = max(clearance, 0.0) / max(direction.z, 0.15);
    Corner corner = corner_at(draw, position + direction * min(slide, 0.25 * length(position)));
    corner.uv = texel;
    return corner;
}
