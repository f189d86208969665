#version 460
// Two-sided light on leaves, alike for geometry and for all that stands for it.
#include "vegetation/mask.glsl"

// The light that comes through a leaf, against what it reflects.
const vec3 TRANSLUCENCY = vec3(0.44, 0.48, 0.2);

// The sunlight that other leaves pass on into a shadow.
const vec3 SCATTERED = vec3(0.2, 0.22, 0.1);

layout(location = 0) out vec4 colour;

void main() {
    vec4 texel = plant_texel(0.0);
    vec3 albedo = texel.rgb * texel.rgb;
    vec2 turn = vec2(from_sun.w, from_above.w);
    float sunward = place.z, steepness = place.w;
    vec3 normal = normalize(lean.xyz);
    float leaf = turn.x;
    float scatter = 0.0;
    float crowding = LEVEL == SLICES ? lean.w : 0.0;
    if (LEVEL == GEOMETRY) {
        albedo *= lean.w;
    } else {
        vec4 second = plant_texel(1.0);
        vec3 stored = second.xyz * 2.0 - 1.0;
        normal = vec3(turned(stored.xy, turn), stored.z) + lean.xyz;
        leaf = LEVEL == CANOPY ? 1.0 : second.w;
        if (LEVEL == CANOPY) {
            // From the side a closed forest shows its bright tops, and an open one its dark flanks.
            albedo *= 1.0 + (1.0 - steepness) * mix(-0.3, 0.25, second.w * second.w);
            crowding = 0.2 + 0.8 * second.w;
        }
        // A short normal is the mean of leaves that face many ways.
        scatter = (LEVEL == BILLBOARDS ? 0.22 : 0.36) * max(1.0 - dot(normal, normal), 0.0);
    }
    if (is_gap(texel.a)) discard;

    float facing = dot(normal, sun.xyz);
    float either_side = sqrt(facing * facing + scatter);
    float against = max(-sunward, 0.0);
    float through = 0.5 * (either_side - facing) * (0.25 + against * against) + 0.12 + 0.3 * against * against;
    vec3 direct = 0.5 * (either_side + facing) + TRANSLUCENCY * (leaf * through);
    // A crown's shade on itself is in its colours and normals, so only others' shadows count.
    // Leaves need no bias against acne, and one that grew with distance would brighten far woods.
    float bias = LEVEL == CANOPY ? 1.0 : -0.75 * DEPTH_OFFSET_TEXELS / NORMAL_OFFSET_TEXELS;
    float lit = sunlight(position + sun.xyz * sun.w, sun.xyz * bias);
    // Flat sheets have no crowns to shade each other. Seen from the sun or from low, none shows.
    float unseen_shade = min(1.3 * sqrt(max(1.0 - sunward, 0.0)), 0.72) * (0.6 + 0.75 * steepness);
    if (SHADOWS != 0) lit *= 1.0 - crowding * min(unseen_shade, 0.85);
    // `skylight` on the side that is seen, and through a leaf from the other.
    float up = 0.5 + 0.5 * normal.z, glow = 0.25 * dot(normal.xy, sun.xy);
    vec3 light = mix(from_below, from_above.rgb, up) * (1.0 + glow);
    light += TRANSLUCENCY * mix(from_above.rgb, from_below, up) * (leaf * (1.0 - glow));
    light += from_sun.rgb * direct * (SHADOWS != 0 ? mix(SCATTERED, vec3(1.0), lit) : vec3(1.0));
    colour = vec4(as_output(albedo * light, albedo * from_sun.rgb, normal), 1.0);
}
