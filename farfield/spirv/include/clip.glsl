// The clip volume. Every pass's fragment shader starts with `if (is_clipped(position)) discard;`.
#ifndef CLIP_GLSL
#define CLIP_GLSL
#include "contours.glsl"

layout(set = 0, binding = 3) uniform sampler2DArray clip_map;

bool is_clipped(vec3 position) {
    if (CLIPPING == 0) return false;
    return near_contours(clip_map, position, view.clip_origin.xyz, view.clip_layout[0], view.clip_layout[1].xyz);
}

#endif
