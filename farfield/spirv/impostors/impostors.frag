// Shows an impostor's texel at the depth that it was drawn at, so that order is right per pixel.
#version 460
#include "view.glsl"

layout(set = 1, binding = 0) uniform sampler2D radiance_map;
layout(set = 1, binding = 1) uniform sampler2D depth_map;

layout(location = 0) in vec2 texel;
layout(location = 1) in float ahead;
layout(location = 2) flat in vec2 own_ahead;
layout(location = 0) out vec4 colour;

void main() {
    ivec2 chosen = ivec2(texel);
    float depth = texelFetch(depth_map, chosen, 0).x;
    if (depth == 0.0) {
        // Reach one texel further, or parallax would open cracks between neighbouring regions.
        ivec2 side = ivec2(step(0.5, fract(texel))) * 2 - 1;
        ivec2 beside = chosen + ivec2(side.x, 0), above = chosen + ivec2(0, side.y);
        depth = texelFetch(depth_map, beside, 0).x;
        chosen = depth > 0.0 ? beside : above;
        depth = depth > 0.0 ? depth : texelFetch(depth_map, above, 0).x;
    }
    if (depth == 0.0) discard;
    float near = view.to_clip[3].z;
    colour = texelFetch(radiance_map, chosen, 0);
    gl_FragDepth = near / (own_ahead.x + ahead * near / (depth * own_ahead.y));
}
