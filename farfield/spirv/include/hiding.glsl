// Hidden features. Every pass's fragment shader starts with `if (is_hidden(position)) discard;`.
#ifndef HIDING_GLSL
#define HIDING_GLSL
#include "contours.glsl"

layout(set = 0, binding = 3) uniform sampler2DArray hiding_map;

bool is_hidden(vec3 position) {
    if (HIDING == 0) return false;
    return near_contours(hiding_map, position, view.hiding_origin.xyz, view.hiding[0], view.hiding[1].xyz);
}

#endif
