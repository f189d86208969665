// The level of detail does the work of mip maps. With photographs, the word is the place in the atlas.
#version 460
#define VARYINGS 2
#include "mask.glsl"
#include "sheets.glsl"
#include "points/look.glsl"

// Low enough for a lone opaque texel to show whole: see processing/points/plane_textures.py.
const float LEAST_ALPHA = 0.35;

layout(set = 1, binding = 0) uniform sampler2DArray intensity_atlas;
layout(set = 1, binding = 1) uniform usampler2DArray class_atlas;

bool covers(inout Fragment fragment) {
    vec3 layers = record_vector(fragment.record, 1u).xyz;
    bool covered = coverage_at(first_texel(layers.x, ATLAS_SHEET), vec2(ATLAS), fragment.uv) >= LEAST_ALPHA;
    vec2 uv = fragment.uv * (1.0 / ATLAS);
    int label = 0;
    if (FILTERED != 0 || COLOURING == BY_CLASS) label = shown_class(textureLod(class_atlas, vec3(uv, layers.z), 0.0).x);
    fragment.word = uint(label) << 24;
    ivec2 place = nearest(clamp(fragment.uv, 0.0, ATLAS) * TEXEL_STEPS);
    if (COLOURING == BY_RGB) fragment.word = uint(place.x | place.y << 16);
    if (COLOURING == BY_INTENSITY) fragment.word |= packHalf2x16(vec2(textureLod(intensity_atlas, vec3(uv, layers.y), 0.0).x, 0.0));
    return covered && label >= 0;
}
