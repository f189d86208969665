// What the shaders of all of vegetation's levels share.
#include "sheets.glsl"

layout(set = 1, binding = 0) uniform sampler2DArray materials;
layout(set = 1, binding = 1) uniform sampler2DArray atlases;

const int GEOMETRY = 0;
const int BILLBOARDS = 1;
const int SLICES = 2;
const int CANOPY = 3;

// See render/vegetation/slice_sheets.py.
const vec2 SLICE_SHEET = vec2(256.0, 868.0), SLICE_TEXELS = vec2(256.0, 768.0);
const int SLICE_HEIGHTS = 256 * 768, SLICE_STANDS = SLICE_HEIGHTS + 657, SLICE_COVERAGE = 256 * 772;
const vec2 CANOPY_SHEET = vec2(256.0, 130.0);
const float CANOPY_TEXELS = 128.0;
// As in catalog/vegetation/plant_models.py.
const float ATLAS_SIDE = 1024.0, MATERIAL_SIDE = 512.0;
// Leaves are mostly seen aslant, where the usual mip level would melt them into their card.
const float SHARPENING = -1.25;

// A far tile's record. The origin's w is the sheet's layer. Its crowns have a slenderness and a density
// from -1 to 1; then, for slices, how far they zigzag and a seed.
const uint ORIGIN = 0u, MEASURES = 1u, EXTENT = 2u, CROWNS = 3u, GAINS = 4u;

vec2 turned(vec2 vector, vec2 by) {
    return vec2(vector.x * by.x - vector.y * by.y, vector.x * by.y + vector.y * by.x);
}

// A primitive's `bits`: two bytes of fade, and its texture's layer.
uint bits_of(vec2 fade, float layer) {
    return uint(nearest(255.0 * fade.x) | nearest(255.0 * fade.y) << 8 | nearest(layer) << 16);
}

// How many more crowns a ray passes over ground with this normal than one straight down. They are
// `slenderness` times as large from the side as from above.
float crowns_passed(vec3 way, vec3 normal, float slenderness) {
    return sqrt(mix(slenderness * slenderness, 1.0, way.z * way.z)) * normal.z / max(dot(way, normal), 0.05);
}

// How far a far tile steps towards the sun in a shadow page. The ground's lookups start up to that
// far away on a slope, and would pass over trees that are only a few texels high.
float shadow_step(vec3 position, vec3 normal) { return 2.0 * pixel_size(position) / max(dot(towards_eye(position), normal), 0.2); }

// How far a canopy steps towards an eye, since coarse terrain may rise through it by its error.
float canopy_step(float texel, vec3 position) {
    return min(texel * (2.5 - view.forward.w), 0.2 * length(position));
}
