// Anti-aliasing after the fact: a pixel on an edge is averaged along that edge, as in FXAA.
// Only where the depth bends or jumps: imagery and facades are filtered already, and stay sharp.
#version 460

layout(push_constant) uniform Picture {
    vec2 size;
    float focal;
    float depth_a_metre;  // 0 in perspective
} view;

layout(set = 0, binding = 0) uniform sampler2D picture;
layout(set = 0, binding = 1) uniform sampler2D depth_map;

layout(location = 0) out vec4 colour;

const float LEAST_CONTRAST = 0.05;
const float MAX_SPAN = 6.0;  // pixels

vec4 beside(vec2 offset) {
    return textureLod(picture, (gl_FragCoord.xy + offset) / view.size, 0.0);
}

float luma(vec4 shade) { return dot(shade, vec4(0.3, 0.55, 0.15, -0.3)); }

float depth_beside(vec2 offset) {
    return textureLod(depth_map, (gl_FragCoord.xy + offset) / view.size, 0.0).x;
}

// How far the pixel lies off the plane of its neighbours, in pixels' widths.
float bend() {
    float depth = depth_beside(vec2(0.0));
    vec2 off = abs(2.0 * depth - vec2(
        depth_beside(vec2(-1.0, -1.0)) + depth_beside(vec2(1.0, 1.0)),
        depth_beside(vec2(1.0, -1.0)) + depth_beside(vec2(-1.0, 1.0))));
    return max(off.x, off.y) * view.focal / max(view.depth_a_metre > 0.0 ? view.depth_a_metre : depth, 1e-12);
}

void main() {
    vec4 middle = beside(vec2(0.0));
    vec4 corners = vec4(
        luma(beside(vec2(-0.5, -0.5))), luma(beside(vec2(0.5, -0.5))),
        luma(beside(vec2(-0.5, 0.5))), luma(beside(vec2(0.5, 0.5))));
    vec2 lows = min(corners.xy, corners.zw), highs = max(corners.xy, corners.zw);
    float least = min(luma(middle), min(lows.x, lows.y));
    float most = max(luma(middle), max(highs.x, highs.y));

    vec2 along = vec2(dot(corners, vec4(-1, -1, 1, 1)), dot(corners, vec4(1, -1, 1, -1)));
    // Scaled to cross one step of the staircase.
    along = clamp(along / (min(abs(along.x), abs(along.y)) + 0.02), -MAX_SPAN, MAX_SPAN);
    vec4 near = 0.5 * (beside(along / 6.0) + beside(-along / 6.0));
    vec4 wide = 0.5 * near + 0.25 * (beside(along / 2.0) + beside(-along / 2.0));
    bool overshot = luma(wide) < least || luma(wide) > most;
    float share = clamp((most - least) / LEAST_CONTRAST - 0.5, 0.0, 1.0);
    share *= clamp(4.0 * bend() - 0.4, 0.0, 1.0);
    colour = mix(middle, overshot ? near : wide, share);
}
