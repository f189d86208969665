// Hidden features. Every pass's fragment shader starts with `if (is_hidden(position)) discard;`.
#ifndef HIDING_GLSL
#define HIDING_GLSL
#include "view.glsl"

layout(set = 0, binding = 3) uniform sampler2DArray hiding_map;

// The map's first layer has the lowest and highest hidden height over each place.
bool is_hidden(vec3 position) {
    if (HIDING == 0) return false;
    vec3 local = position - view.hiding_origin.xyz;
    vec2 span = textureLod(hiding_map, vec3(local.xy * view.hiding[0].xy, 0.0), 0.0).xy;
    return local.z > span.x && local.z < span.y;
}

#endif
