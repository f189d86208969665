// Eye-dome lighting: a pixel is darkened by how far its neighbours stand in front of it.
// The first step leaves the darkness in the target's alpha, and the second applies it.
#version 460
#include "view.glsl"

layout(constant_id = 10) const int APPLY = 0;

layout(set = 2, binding = 1) uniform sampler2D depth_map;

layout(push_constant) uniform Dome { int radius; } dome;  // in the target's pixels

layout(location = 0) out vec4 colour;

// How much nearer a neighbour is, in widths of the step to it: 1 on a slope of 45 degrees.
float rise(ivec2 texel, float depth, float per_depth) {
    ivec2 inside = clamp(texel, ivec2(0), ivec2(view.screen.xy) - 1);
    return max(texelFetch(depth_map, inside, 0).x - depth, 0.0) * per_depth;
}

void main() {
    ivec2 texel = ivec2(gl_FragCoord.xy);
    float depth = texelFetch(depth_map, texel, 0).x;
    if (depth == 0.0) discard;
    colour = vec4(1.0);
    if (APPLY != 0) return;
    // Perspective depth is inverse to distance; orthographic depth is linear in it.
    float per_metre = length(vec3(view.to_clip[0].z, view.to_clip[1].z, view.to_clip[2].z));
    float per_depth = view.screen.z / float(dome.radius) / mix(depth, per_metre, view.forward.w);
    int r = dome.radius;
    vec4 rises = vec4(
        rise(texel + ivec2(-r, 0), depth, per_depth),
        rise(texel + ivec2(0, -r), depth, per_depth),
        rise(texel + ivec2(r, 0), depth, per_depth),
        rise(texel + ivec2(0, r), depth, per_depth)
    );
    // More weight on the left and above, as if the light came from there.
    colour.a = min(dot(rises / (rises + 6.0), vec4(0.62, 0.5, 0.28, 0.34)), 1.0);
}
