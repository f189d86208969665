// Eye-dome lighting: a pixel is darkened by how far its neighbours stand in front of it.
// The first step leaves the darkness in the target's alpha, and the second applies it.
#version 460
#include "view.glsl"

layout(constant_id = 10) const int APPLY = 0;

layout(set = 2, binding = 1) uniform sampler2D depth_map;

layout(push_constant) uniform Dome { int radius; } dome;  // in the target's pixels

layout(location = 0) out vec4 colour;

float nearer(ivec2 texel, float depth) {
    ivec2 inside = clamp(texel, ivec2(0), ivec2(view.screen.xy) - 1);
    return max(texelFetch(depth_map, inside, 0).x - depth, 0.0);
}

// How much of the light four neighbours block: `step` away, and that turned by right angles.
// The first two weigh more, as if the light came from the left and above.
float blocked(ivec2 texel, ivec2 step, float depth, float pixels_per_depth) {
    ivec2 turned = ivec2(-step.y, step.x);
    vec4 slopes = pixels_per_depth / length(vec2(step)) * vec4(
        nearer(texel + step, depth),
        nearer(texel + turned, depth),
        nearer(texel - step, depth),
        nearer(texel - turned, depth)
    );
    return dot(slopes / (slopes + 2.5), vec4(0.4, 0.26, 0.14, 0.2));
}

void main() {
    ivec2 texel = ivec2(gl_FragCoord.xy);
    float depth = texelFetch(depth_map, texel, 0).x;
    if (depth == 0.0) discard;
    colour = vec4(1.0);
    if (APPLY != 0) return;
    // Perspective depth is inverse to distance; orthographic depth is linear in it.
    float per_metre = length(vec3(view.to_clip[0].z, view.to_clip[1].z, view.to_clip[2].z));
    float pixels_per_depth = view.screen.z / mix(depth, per_metre, view.forward.w);
    // The near ring outlines, and the far one, which reaches past a splat, models the shapes.
    float outline = blocked(texel, ivec2(-1, 0) * dome.radius, depth, pixels_per_depth);
    float form = blocked(texel, ivec2(-4, -3) * dome.radius, depth, pixels_per_depth);
    colour.a = 1.0 - exp(-1.3 * outline - 2.6 * form);
}
