#version 460
#include "hiding.glsl"
#include "light.glsl"

layout(constant_id = 10) const int IMAGERY = 0;  // 0: no tile has any

layout(set = 1, binding = 0) uniform sampler2DArray normal_maps;
layout(set = 1, binding = 1) uniform sampler2DArray colour_maps;

// Each pair is a scale and an offset for the height from the eye.
layout(push_constant) uniform Palette {
    vec2 to_altitude;  // 0 at sea level, 1 at the snow line
    vec2 to_relief;    // 0 at the lowest ground, 1 at the highest
    float lowland;     // 1 if the relief is too small for belts of vegetation to show it
    float sea;         // 0 to show no water
} palette;

layout(location = 0) in vec3 position;
layout(location = 1) in vec4 uv;
layout(location = 2) flat in vec2 layers;
layout(location = 0) out vec4 colour;

float between(float low, float high, float value) {
    return clamp((value - low) * (1.0 / (high - low)), 0.0, 1.0);
}

const vec3 FIELDS = vec3(0.205, 0.245, 0.095);
const vec3 WOODS = vec3(0.058, 0.118, 0.040);
const vec3 CONIFERS = vec3(0.048, 0.090, 0.046);
const vec3 PASTURE = vec3(0.165, 0.170, 0.068);
const vec3 SCREE = vec3(0.225, 0.172, 0.118);
const vec3 ROCK = vec3(0.185, 0.165, 0.150);
const vec3 SNOW = vec3(0.78, 0.80, 0.84);
const vec3 SAND = vec3(0.40, 0.33, 0.20);
const vec3 CLAY = vec3(0.36, 0.19, 0.115);
const vec3 STONE = vec3(0.36, 0.33, 0.29);
const vec3 WATER = vec3(0.025, 0.080, 0.145);

// Belts of vegetation by altitude, and rock wherever it is steep.
vec3 by_height_and_slope(vec3 normal) {
    float steepness = 1.0 - normal.z;
    // Shaded sides and gullies break up the belts, as they do on a real mountain.
    float altitude = position.z * palette.to_altitude.x + palette.to_altitude.y;
    altitude += 0.11 * normal.y + 0.05 * normal.x;
    vec3 albedo = mix(FIELDS, WOODS, between(0.003, 0.06, steepness + 0.06 * between(0.15, 0.45, altitude)));
    albedo = mix(albedo, CONIFERS, between(0.28, 0.50, altitude));
    albedo = mix(albedo, PASTURE, between(0.58, 0.70, altitude));
    albedo = mix(albedo, SCREE, between(0.70, 0.86, altitude));
    albedo = mix(albedo, ROCK, between(0.40, 0.56, steepness + 0.25 * min(altitude, 1.0)));
    float snow = between(0.97, 1.02, altitude - 0.3 * steepness);
    albedo = mix(albedo, SNOW, snow * between(0.40, 0.28, steepness - 0.1 * (altitude - 1.0)));
    // A town or a plain is tinted like a map, from its own lowest point to its highest.
    float relief = position.z * palette.to_relief.x + palette.to_relief.y;
    vec3 tint = mix(mix(FIELDS, SAND, between(0.06, 0.35, relief)), CLAY, between(0.35, 0.9, relief));
    return mix(albedo, mix(tint, STONE, between(0.25, 0.7, steepness)), palette.lowland);
}

void main() {
    if (is_hidden(position)) discard;
    vec3 ground = textureLod(normal_maps, vec3(uv.xy, layers.x), 0.0).xyz;
    vec2 tilt = ground.xy * 2.0 - 1.0;
    vec3 normal = vec3(tilt, sqrt(max(1.0 - dot(tilt, tilt), 0.0)));
    vec3 albedo = mix(by_height_and_slope(normal), WATER, palette.sea * between(0.2, 0.8, ground.z));
    if (IMAGERY != 0) {
        // Uncovered texels are transparent black, so filtering premultiplies them.
        vec3 where = vec3(uv.zw, layers.y);
        vec4 photo = SOFTWARE != 0 ? textureLod(colour_maps, where, 0.0) : texture(colour_maps, where);
        albedo = layers.y < 0.0 ? albedo : photo.rgb + albedo * (1.0 - photo.a);
    }
    colour = vec4(shade(albedo, normal, position, 0.55 + 0.45 * normal.z), 1.0);
}
