// All of a terrain's surface follows from the position and the tile.
#version 460
#include "surface.glsl"
#include "terrain/casters.glsl"
#include "floor.glsl"
#include "mottle.glsl"
#include "terrain/thematic.glsl"

layout(constant_id = 10) const int IMAGERY = 0;  // 0: no tile has any
layout(constant_id = 11) const int SEA = 0;      // 1: a sea is drawn, which this water must match
layout(constant_id = 12) const int BARE = 0;     // what is made up where there is no imagery
const int PAVED = 1, PLAIN_TOWN = 2, PLAIN = 3;

layout(set = 1, binding = 0) uniform sampler2DArray normal_maps;
layout(set = 1, binding = 1) uniform sampler2DArray colour_maps;
layout(set = 1, binding = 2) uniform sampler2DArray paving_map;

// Of `job.pool_1`: see render/terrain/colours.py. It is fine enough to need no filter.
const vec2 TABLE = vec2(1024, 128);
const vec3 WATER = vec3(0.025, 0.080, 0.145);
const vec3 PLAIN_GROUND = vec3(0.36, 0.35, 0.33);

vec4 to_column;  // from the normal's x and y, the height from the eye, and 1
vec4 to_paving;  // a scale and a shift of x and y
float wet;       // 0 to show no water
vec4 covered;    // the box in which other layers say what the ground is

void read_parameters() {
    to_column = job.parameters.at[0];
    to_paving = job.parameters.at[1];
    wet = job.parameters.at[2].x;
    covered = job.parameters.at[3];
    read_thematic_parameters();
}

uint tile = ~0u;
vec4 to_normals, to_colours;
vec2 layers;

vec3 by_height_and_slope(vec3 normal, float height) {
    float column = dot(to_column, vec4(normal.xy, height, 1.0));
    ivec2 at = whole(clamp(vec2(column, sqrt(1.0 - normal.z)), 0.0, 0.9999) * TABLE);
    vec3 root = unorm8(job.pool_1.at[at.y * int(TABLE.x) + at.x]).rgb;
    return root * root;
}

// Among buildings, level ground is street and steep ground stays a bank.
vec3 paved(vec3 albedo, vec3 normal, Pixel pixel) {
    vec2 at = pixel.position.xy * to_paving.xy + to_paving.zw, off = abs(at - 0.5);
    [[dont_flatten]] if (max(off.x, off.y) >= 0.5) return albedo;
    if (BARE == PLAIN_TOWN && clamp(pixel.position.xy, covered.xy, covered.zw) == pixel.position.xy) {
        return mix(albedo, PLAIN_GROUND, textureLod(paving_map, vec3(at, 1.0), 0.0).x);
    }
    float share = ramp(0.0, 1.0, textureLod(paving_map, vec3(at, 0.0), 0.0).x) * ramp(0.88, 0.96, normal.z);
    float wear = 0.0;
    [[dont_flatten]] if (SHADOWS != 0 && share > 0.0) {  // only frames with shadows have time for this
        vec2 place = pixel.position.xy + view.eye.xy;
        float size = pixel.size / max(abs(dot(normal, pixel.to_eye)), 1e-4);
        wear = mottle(place / 16.0, size / 16.0) + 0.7 * mottle(place / 2.0, size / 2.0) + 0.5 * mottle(8.0 * place, 8.0 * size);
    }
    return albedo + (PAVING * (1.0 + 0.16 * wear) - albedo) * share;
}

vec4 photograph(Pixel pixel, vec3 normal) {
    vec3 where = vec3(pixel.position.xy * to_colours.xy + to_colours.zw, layers.y);
    if (SOFTWARE != 0) return textureLod(colour_maps, where, 0.0);
    vec3 across, down;
    plane_steps(pixel, normal, across, down);
    // A normal map may face away where the mesh does not, which would smear it without end.
    float most = 8.0 * pixel.size, shortening = most / max(max(length(across), length(down)), most);
    return textureGrad(colour_maps, where, across.xy * to_colours.xy * shortening, down.xy * to_colours.xy * shortening);
}

Surface surface_of(Pixel pixel) {
    [[dont_flatten]] if (pixel.record != tile) {
        tile = pixel.record;
        to_normals = record_vector(tile, 2u);
        to_colours = record_vector(tile, 3u);
        layers = record_vector(tile, 4u).xy;
    }
    vec3 ground = textureLod(normal_maps, vec3(pixel.position.xy * to_normals.xy + to_normals.zw, layers.x), 0.0).xyz;
    vec2 tilt = ground.xy * 2.0 - 1.0;
    vec3 normal = vec3(tilt, sqrt(max(1.0 - dot(tilt, tilt), 0.0)));
    vec4 photo = vec4(0.0);
    [[dont_flatten]] if (IMAGERY != 0 && layers.y >= 0.0) photo = photograph(pixel, normal);
    // Uncovered texels are transparent black, so filtering premultiplies them.
    vec3 albedo = photo.rgb;
    [[dont_flatten]] if (photo.a < 1.0) {
        vec3 bare = BARE == PLAIN ? PLAIN_GROUND : by_height_and_slope(normal, pixel.position.z);
        if (BARE == PAVED || BARE == PLAIN_TOWN) bare = paved(bare, normal, pixel);
        albedo += (bare + (WATER - bare) * (wet * ground.z)) * (1.0 - photo.a);
    }
    Surface surface = matt(albedo, normal, 0.55 + 0.45 * normal.z);
    // Where the error is large, the bias counts in larger units than texels.
    float stepped = texels_stepped_back() * min(2.0 * view.shadow.x * view.screen.z / view.screen.w, 1.0);
    surface.shadow_bias = max(surface.shadow_bias - stepped, 0.5);
    if (SEA != 0) surface.water = ground.z;
    if (COLORED != 0) {
        vec4 colour = ramp_colour(normal, pixel.position.z);
        colour.rgb *= colour.a;
        if (SHADED != 0) coat(surface, colour); else surface.unlit = colour;
    }
    if (CONTOURS != 0) surface.ink = vec4(contour_colour.rgb, contour_colour.a * contour_cover(pixel));
    return surface;
}
