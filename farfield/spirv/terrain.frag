#version 460
#include "hiding.glsl"
#include "light.glsl"

layout(constant_id = 10) const int IMAGERY = 0;  // 0: no tile has any

layout(set = 1, binding = 0) uniform sampler2DArray normal_maps;
layout(set = 1, binding = 1) uniform sampler2DArray colour_maps;

layout(push_constant) uniform Ramp {
    float start;  // the height at which the colours begin, from the eye
    float per_metre;
    float sea;    // flat ground under this height is water
} ramp;

layout(location = 0) in vec3 position;
layout(location = 1) in vec4 uv;
layout(location = 2) flat in vec2 layers;
layout(location = 0) out vec4 colour;

float between(float low, float high, float value) {
    return clamp((value - low) * (1.0 / (high - low)), 0.0, 1.0);
}

// Fields, woods, heath, scree and snow by height; rock wherever it is steep.
vec3 by_height_and_slope(vec3 normal) {
    float steepness = 1.0 - normal.z;
    // Gullies and shaded sides break up the bands, as they do on a real mountain.
    float height = (position.z - ramp.start) * ramp.per_metre + 0.07 * normal.y + 0.03 * normal.x;
    vec3 fields = mix(vec3(0.215, 0.255, 0.105), vec3(0.17, 0.235, 0.08), between(0.0, 0.12, height));
    vec3 albedo = mix(fields, vec3(0.062, 0.125, 0.042), between(0.004, 0.07, steepness));
    albedo = mix(albedo, vec3(0.075, 0.115, 0.045), between(0.22, 0.42, height));
    albedo = mix(albedo, vec3(0.215, 0.175, 0.105), between(0.48, 0.66, height));
    albedo = mix(albedo, vec3(0.235, 0.21, 0.185), between(0.2, 0.42, steepness));
    float snow = between(0.76, 0.80, height - 0.25 * steepness * steepness);
    albedo = mix(albedo, vec3(0.80, 0.82, 0.86), snow * between(0.5, 0.34, steepness));
    return position.z < ramp.sea && steepness < 2e-4 ? vec3(0.03, 0.085, 0.15) : albedo;
}

void main() {
    if (is_hidden(position)) discard;
    vec2 tilt = textureLod(normal_maps, vec3(uv.xy, layers.x), 0.0).xy * 2.0 - 1.0;
    vec3 normal = vec3(tilt, sqrt(max(1.0 - dot(tilt, tilt), 0.0)));
    vec3 albedo = by_height_and_slope(normal);
    if (IMAGERY != 0) {
        // Uncovered texels are transparent black, so filtering premultiplies them.
        vec3 where = vec3(uv.zw, layers.y);
        vec4 photo = SOFTWARE != 0 ? textureLod(colour_maps, where, 0.0) : texture(colour_maps, where);
        albedo = layers.y < 0.0 ? albedo : photo.rgb + albedo * (1.0 - photo.a);
    }
    colour = vec4(shade(albedo, normal, position, 0.55 + 0.45 * normal.z), 1.0);
}
