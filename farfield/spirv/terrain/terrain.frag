#version 460
#include "fade.glsl"
#include "clip.glsl"
#include "mottle.glsl"
#include "paving.glsl"
#include "water.glsl"

layout(constant_id = 10) const int IMAGERY = 0;  // 0: no tile has any
layout(constant_id = 11) const int SEA = 0;      // 1: a sea is drawn, which this water must match
layout(constant_id = 12) const int FADING = 0;
layout(constant_id = 13) const int PAVED = 0;

layout(set = 1, binding = 0) uniform sampler2DArray normal_maps;
layout(set = 1, binding = 1) uniform sampler2DArray colour_maps;
// See render/terrain/colours.py. They are fine enough to need no filter, which costs time.
const vec2 TABLE = vec2(1024, 128);
layout(set = 1, binding = 2) uniform sampler2DArray colour_tables;
layout(set = 1, binding = 3) uniform sampler2DArray paving_map;

layout(push_constant) uniform Palette {
    vec4 to_column;  // from the normal's x and y, the height from the eye, and 1
    vec4 to_paving;  // a scale and a shift of x and y
    float table;
    float sea;       // 0 to show no water
} palette;

const vec3 WATER = vec3(0.025, 0.080, 0.145);

layout(location = 0) in vec3 position;
layout(location = 1) in vec4 uv;
layout(location = 2) flat in vec2 layers;
layout(location = 3) flat in vec2 fade;
layout(location = 0) out vec4 colour;

vec3 by_height_and_slope(vec3 normal) {
    float column = dot(palette.to_column, vec4(normal.xy, position.z, 1.0));
    vec2 at = clamp(vec2(column, sqrt(1.0 - normal.z)), 0.0, 0.9999) * TABLE;
    vec3 root = texelFetch(colour_tables, ivec3(at, palette.table), 0).rgb;
    return root * root;
}

// Among buildings, level ground is street and steep ground stays a bank.
vec3 paved(vec3 albedo, vec3 normal, float pixel) {
    vec2 at = position.xy * palette.to_paving.xy + palette.to_paving.zw;
    float share = textureLod(paving_map, vec3(at, 0.0), 0.0).x;
    float wear = 0.0;
    if (SHADOWS != 0) {  // only frames with shadows have time for this
        vec2 place = position.xy + view.eye.xy;
        wear = mottle(place / 16.0, pixel / 16.0) + 0.7 * mottle(place / 2.0, pixel / 2.0)
            + 0.5 * mottle(8.0 * place, 8.0 * pixel);
    }
    share = smoothstep(0.0, 1.0, share) * smoothstep(0.88, 0.96, normal.z);
    return mix(albedo, PAVING * (1.0 + 0.16 * wear), share);
}

void main() {
    // Before the discard, after which a GPU's derivatives are undefined.
    vec3 where = vec3(uv.zw, layers.y);
    vec4 photo = vec4(0.0);
    if (IMAGERY != 0) {
        photo = SOFTWARE != 0 ? textureLod(colour_maps, where, 0.0) : texture(colour_maps, where);
    }
    float pixel = PAVED != 0 ? max(length(dFdx(position)), length(dFdy(position))) : 0.0;
    if (is_clipped(position) || (FADING != 0 && faded_out(fade))) discard;
    vec3 ground = textureLod(normal_maps, vec3(uv.xy, layers.x), 0.0).xyz;
    vec2 tilt = ground.xy * 2.0 - 1.0;
    vec3 normal = vec3(tilt, sqrt(max(1.0 - dot(tilt, tilt), 0.0)));
    vec3 albedo = by_height_and_slope(normal);
    if (PAVED != 0) albedo = paved(albedo, normal, pixel);
    albedo = mix(albedo, WATER, palette.sea * ground.z);
    if (IMAGERY != 0) {
        // Uncovered texels are transparent black, so filtering premultiplies them.
        albedo = layers.y < 0.0 ? albedo : photo.rgb + albedo * (1.0 - photo.a);
    }
    colour = vec4(shade(albedo, normal, position, 0.55 + 0.45 * normal.z), 1.0);
    if (SEA != 0 && OUTPUT == RADIANCE) colour.rgb = mix(colour.rgb, water_radiance(position), ground.z);
}
