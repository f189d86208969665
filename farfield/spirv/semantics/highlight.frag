// Tints the pixels whose depth lies inside the highlighted volume.
#version 460
#include "contours.glsl"
#include "semantics/highlight.glsl"

layout(set = 2, binding = 1) uniform sampler2D depth_map;
layout(set = 3, binding = 0) uniform sampler2DArray contour_map;

layout(location = 0) out vec4 colour;

void main() {
    float depth = texelFetch(depth_map, ivec2(gl_FragCoord.xy), 0).x;
    if (depth <= 0.0) discard;
    vec3 position = from_depth(gl_FragCoord.xy / view.screen.xy * 2.0 - 1.0, depth);
    if (!near_contours(contour_map, position, highlight.origin.xyz, highlight.scale, highlight.pages_and_margin.xyz)) discard;
    colour = highlight.tint;
}
