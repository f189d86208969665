#version 460
#include "surface.glsl"
#include "vegetation/foliage.glsl"
#include "vegetation/plant.glsl"

// As in processing/vegetation/plants/ortho_views.py, which bakes the same normals into billboards.
const float LEAF_NORMAL_WEIGHT = 0.75;
const float BARK_NORMAL_WEIGHT = 2.5;

// A vertex's shading normal in the model's space, and the light left in the crown.
vec4 lean_of(uint vertex, vec3 to_eye) {
    vec4 normal = snorm8(job.pool_0.at[PLANT_WORDS * vertex + 5u]), openness = snorm8(job.pool_0.at[PLANT_WORDS * vertex + 6u]);
    float side = dot(normal.xyz, to_eye) < 0.0 ? -LEAF_NORMAL_WEIGHT : LEAF_NORMAL_WEIGHT;
    return openness + vec4(normal.xyz * (normal.w > 0.5 ? side : BARK_NORMAL_WEIGHT), 0.0);
}

Surface surface_of(Pixel pixel) {
    uint record = pixel.record, word = pixel.word;
    uvec3 v = min(uvec3(job.indices.at[word], job.indices.at[word + 1u], job.indices.at[word + 2u]), job.last_vertex);
    vec3 first = plant_offset(record, v.x), to_second = plant_offset(record, v.y) - first, to_third = plant_offset(record, v.z) - first;
    vec2 weights = barycentric(to_second, to_third, pixel.position - record_vector(record, 0u).xyz - first);
    vec2 uv = plant_uv(v.x);
    mat2 to_uv = mat2(plant_uv(v.y) - uv, plant_uv(v.z) - uv);
    vec3 across, down;
    plane_steps(pixel, normalize(cross(to_second, to_third)), across, down);
    vec2 steps[2] = {to_uv * barycentric(to_second, to_third, across), to_uv * barycentric(to_second, to_third, down)};
    float squared = max(dot(steps[0], steps[0]), dot(steps[1], steps[1])) * (MATERIAL_SIDE * MATERIAL_SIDE);
    vec3 at = vec3(uv + to_uv * weights, halves(job.pool_0.at[PLANT_WORDS * v.x + 7u]).x);
    vec3 root = textureLod(materials, at, 0.5 * rough_log2(max(squared, 1e-9)) + SHARPENING).rgb;

    vec3 spread = record_vector(record, 1u).xyz;
    vec2 heading = normalize(spread.xy);
    vec3 to_eye = vec3(turned(pixel.to_eye.xy, vec2(heading.x, -heading.y)), pixel.to_eye.z);
    weights = clamp(weights, 0.0, 1.0);
    vec4 lean = lean_of(v.x, to_eye) * (1.0 - weights.x - weights.y) + lean_of(v.y, to_eye) * weights.x + lean_of(v.z, to_eye) * weights.y;
    vec3 normal = normalize(vec3(turned(lean.xy, heading), lean.z + 1e-9));
    float leaf = snorm8(job.pool_0.at[PLANT_WORDS * v.x + 5u]).w;
    return foliage(root, unorm8(record_word(record, 7u)).rgb * (2.0 * lean.w), normal, leaf, OWN_SHADE * spread.z);
}
