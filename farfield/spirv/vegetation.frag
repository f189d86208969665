#version 460
// Two-sided light on leaves, alike for geometry and for all that stands for it.
#include "light.glsl"
#include "vegetation_mask.glsl"

// The light that comes through a leaf, against what it reflects.
const vec3 TRANSLUCENCY = vec3(0.5, 0.52, 0.2);

layout(location = 0) out vec4 colour;

void main() {
    vec4 texel = plant_texel(0.0);
    vec3 albedo = texel.rgb * texel.rgb * tint.rgb;
    vec3 normal = normalize(lean.xyz);
    float leaf = turn.x;
    float scatter = 0.0;
    if (RUNG == GEOMETRY) {
        albedo *= lean.w;
    } else {
        vec4 second = plant_texel(1.0);
        vec3 stored = second.xyz * 2.0 - 1.0;
        normal = vec3(turned(stored.xy, turn), stored.z) + lean.xyz;
        leaf = second.w;
        // A short normal is the mean of leaves that face many ways.
        scatter = 0.3 * max(1.0 - dot(normal, normal), 0.0);
    }
    if (is_gap(texel.a)) discard;

    vec3 sun = view.sun_direction.xyz;
    float facing = dot(normal, sun);
    float either_side = sqrt(facing * facing + scatter);
    float against = max(-dot(towards_eye(position), sun), 0.0);
    float through = 0.5 * (either_side - facing) * (0.45 + against * against) + 0.25;
    vec3 direct = 0.5 * (either_side + facing) + TRANSLUCENCY * (leaf * through);
    // A crown's shade on itself is in its colours and normals, so only others' shadows count.
    float lit = sunlight(position + sun * tint.w, sun);
    vec3 ambient = skylight(normal) + TRANSLUCENCY * leaf * skylight(-normal);
    vec3 light = view.sun_colour.rgb * (direct * lit + 0.07 * TRANSLUCENCY) + ambient;
    colour = vec4(as_output(albedo * light, albedo, normal), 1.0);
}
