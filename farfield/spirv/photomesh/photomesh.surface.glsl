// A pixel's texel follows from its position and its face's chart, whose rectangle it never leaves.
#version 460
#include "surface.glsl"
#include "photographs.glsl"

layout(constant_id = 10) const int RELIT = 0;

layout(set = 1, binding = 0) uniform sampler2DArray atlases;

const float ATLAS_SIDE = 512.0, BLOCK = 4.0;
// A photograph of a wall has its shade in it already, so it gets this much more of the sky's light.
const float PHOTOGRAPHED_SHADE = 0.6;

uint node = ~0u, first_chart;
vec3 origin;
float axis_unit, layer;

vec3 normal_of(uint face) {
    vec2 folded = snorm8(face).zw;
    float z = 1.0 - abs(folded.x) - abs(folded.y);
    return normalize(vec3(folded - sign(folded) * max(-z, 0.0), z));
}

vec3 photograph(Pixel pixel, uint face, vec3 normal) {
    uint chart = first_chart + 3u * (face & 65535u);
    uvec2 first = pair_at(job.pool_0, chart), second = pair_at(job.pool_0, chart + 1u);
    vec2 middle = signed_halves(first.y);
    mat2x3 axes = mat2x3(signed_halves(first.x), middle.x, middle.y, signed_halves(second.x)) * axis_unit;
    vec4 rectangle = unorm8(second.y) * (255.0 * BLOCK) + vec4(0.5, 0.5, -0.5, -0.5);
    vec2 texel = (pixel.position - origin) * axes + uintBitsToFloat(pair_at(job.pool_0, chart + 2u));
    if (SOFTWARE != 0) return textureLod(atlases, vec3(clamp(texel, rectangle.xy, rectangle.zw) * (1.0 / ATLAS_SIDE), layer), 0.0).rgb;
    // The levels of the tree are the mip levels. A slanted face takes taps along its longer side.
    vec3 across, down, sum = vec3(0.0);
    plane_steps(pixel, normal, across, down);
    vec2 longer = (dot(across, across) > dot(down, down) ? across : down) * axes;
    longer *= clamp(length(longer) - 1.0, 0.0, 6.0) / max(length(longer), 1e-6);
    [[unroll]] for (int tap = 0; tap < 4; tap++) {
        vec2 at = clamp(texel + longer * (float(tap) * 0.25 - 0.375), rectangle.xy, rectangle.zw);
        sum += textureLod(atlases, vec3(at * (1.0 / ATLAS_SIDE), layer), 0.0).rgb;
    }
    return 0.25 * sum;
}

Surface surface_of(Pixel pixel) {
    [[dont_flatten]] if (pixel.record != node) {
        node = pixel.record;
        origin = record_vector(node, 0u).xyz;
        vec4 measures = record_vector(node, 1u);
        axis_unit = measures.y;
        layer = measures.z;
        first_chart = record_word(node, 9u);
    }
    uint face = job.pool_0.at[pixel.word];
    vec3 normal = normal_of(face);
    normal = dot(normal, pixel.to_eye) < -0.05 ? -normal : normal;
    vec3 colour = photograph(pixel, face, normal);
    Surface surface = matt(colour, normal, 1.0 + PHOTOGRAPHED_SHADE * (1.0 - abs(normal.z)));
    if (RELIT != 0) return surface;
    return in_own_light(surface, pixel);
}
