// How open each pixel is, from pairs of depths on opposite sides of it.
//
// Depth is linear across a plane on screen, so a pair's mean equals the middle on any flat
// surface and no normal is needed. The pairs turn over a 4 x 4 block, which the blur averages.
#version 460
#include "view.glsl"

layout(set = 1, binding = 1) uniform sampler2D depth_map;

layout(push_constant) uniform Reach {
    float least_metres;
    float most_metres;
    float most_pixels;
} reach;

layout(location = 0) out float openness;

const int PAIRS = 3;
const float STRENGTH = 1.0;

// In metres, how much nearer than the middle a depth is, to first order.
float nearer(vec2 pixel, float middle, float per_depth) {
    return (textureLod(depth_map, pixel / view.screen.xy, 0.0).x - middle) * per_depth;
}

void main() {
    float middle = texelFetch(depth_map, ivec2(gl_FragCoord.xy), 0).x;
    bool parallel = view.forward.w > 0.0;
    float ahead = parallel ? 1.0 : view.to_clip[3].z / max(middle, 1e-12);
    vec3 depth_row = vec3(view.to_clip[0].z, view.to_clip[1].z, view.to_clip[2].z);
    float per_depth = parallel ? 1.0 / length(depth_row) : ahead / max(middle, 1e-12);
    float pixel = ahead / view.screen.z;
    // From afar it reaches across a street, and from near only into corners.
    float metres = clamp(0.6 * reach.most_pixels * pixel, reach.least_metres, reach.most_metres);
    float pixels = min(metres / pixel, reach.most_pixels);

    ivec2 cell = ivec2(PICTURE_PIXEL) & 3;
    int order = (cell.x * 4 + cell.y) * 7 & 15;
    float closed = 0.0;
    for (int pair = 0; pair < PAIRS; pair++) {
        // A golden spiral spreads the block's pairs evenly, so a thin thing leaves no blotches.
        float place = float(16 * pair + order);
        float angle = 3.14159265 * fract(0.618034 * place);
        float span = pixels * (place + 8.0) / float(16 * PAIRS + 8);
        vec2 offset = round(span * vec2(cos(angle), sin(angle)));
        float one = nearer(gl_FragCoord.xy + offset, middle, per_depth);
        float other = nearer(gl_FragCoord.xy - offset, middle, per_depth);
        float across = max(length(offset), 1.0) * pixel;
        // The angle by which the two sides fold towards the eye, as the sum of their sines.
        float fold = one * inversesqrt(one * one + across * across)
            + other * inversesqrt(other * other + across * across);
        // What stands far in front is a separate thing, and would leave a dark halo.
        float near_enough = clamp(2.0 - max(one, other) / (1.5 * pixels * pixel), 0.0, 1.0);
        vec2 room = min(gl_FragCoord.xy, view.screen.xy - gl_FragCoord.xy) - abs(offset);
        closed += min(room.x, room.y) > 0.0 ? clamp(fold - 0.12, 0.0, 1.0) * near_enough : 0.0;
    }
    float resolved = middle > 0.0 ? clamp(pixels / 2.0 - 0.5, 0.0, 1.0) : 0.0;
    openness = 1.0 - min(STRENGTH * resolved * closed / float(PAIRS), 0.7);
}
