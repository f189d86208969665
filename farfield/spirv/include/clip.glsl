// The clip volume, which is left out of all that is drawn.
#ifndef CLIP_GLSL
#define CLIP_GLSL
#include "contours.glsl"

layout(set = 0, binding = 1) uniform sampler2DArray clip_map;

bool is_clipped(vec3 position) {
    return near_contours(clip_map, position, view.clip_origin.xyz, view.clip_layout[0], view.clip_layout[1].xyz);
}

#endif
