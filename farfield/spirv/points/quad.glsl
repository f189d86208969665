// What decides whether a fragment of a cloud's quad is drawn.
#ifndef POINT_QUAD_GLSL
#define POINT_QUAD_GLSL
#include "clip.glsl"
#include "points/look.glsl"

// Low enough for a lone opaque texel to show whole: see processing/points/plane_textures.py.
const float LEAST_ALPHA = 0.35;

layout(set = 1, binding = 0) uniform sampler2DArray colour_atlas;
layout(set = 1, binding = 1) uniform sampler2DArray intensity_atlas;
layout(set = 1, binding = 2) uniform usampler2DArray class_atlas;

layout(location = 0) in vec3 position;
layout(location = 1) in vec2 uv;
layout(location = 2) flat in vec3 layers;

// Returns false for a fragment to discard. The level of detail does the work of mip maps.
bool read_quad(out vec3 rgb, out int label) {
    vec4 texel = textureLod(colour_atlas, vec3(uv, layers.x), 0.0);
    rgb = texel.rgb;
    label = 0;
    if (FILTERED != 0 || COLOURING == BY_CLASS) {
        label = shown_class(textureLod(class_atlas, vec3(uv, layers.z), 0.0).x);
    }
    return texel.a >= LEAST_ALPHA && label >= 0 && !is_clipped(position);
}

#endif
