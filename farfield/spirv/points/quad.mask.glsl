// The alpha test has fetched the colour, so that is the word. The level of detail does the work of mip maps.
#version 460
#define VARYINGS 2
#include "mask.glsl"
#include "points/look.glsl"

// Low enough for a lone opaque texel to show whole: see processing/points/plane_textures.py.
const float LEAST_ALPHA = 0.35;

layout(set = 1, binding = 0) uniform sampler2DArray colour_atlas;
layout(set = 1, binding = 1) uniform sampler2DArray intensity_atlas;
layout(set = 1, binding = 2) uniform usampler2DArray class_atlas;

bool covers(inout Fragment fragment) {
    vec3 layers = record_vector(fragment.record, 1u).xyz;
    vec4 texel = textureLod(colour_atlas, vec3(fragment.uv, layers.x), 0.0);
    int label = 0;
    if (FILTERED != 0 || COLOURING == BY_CLASS) {
        label = shown_class(textureLod(class_atlas, vec3(fragment.uv, layers.z), 0.0).x);
    }
    uint value = packed_bytes(texel.rgb);
    if (COLOURING == BY_INTENSITY) {
        value = packHalf2x16(vec2(textureLod(intensity_atlas, vec3(fragment.uv, layers.y), 0.0).x, 0.0));
    }
    fragment.word = uint(label) << 24 | value;
    return texel.a >= LEAST_ALPHA && label >= 0;
}
