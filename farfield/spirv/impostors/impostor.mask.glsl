// Shows an impostor's texel at the depth that it was drawn at, so that order is right per pixel.
// The word is the texel's place in the atlas, whose depths are `job.pool_0`.
#version 460
#define VARYINGS 5
#define SETS_DEPTH ANYWHERE
#include "mask.glsl"

layout(constant_id = 10) const int DOWNWARDS_ONLY = 0;

float depth_of(int texel) { return Floats(job.pool_0).at[clamp(texel, 0, int(job.last_vertex))]; }

bool covers(inout Fragment fragment) {
    int stride = int(record_word(fragment.record, 18u));
    ivec2 at = whole(fragment.uv);
    int texel = int(record_word(fragment.record, 19u)) + at.y * stride + at.x;
    float depth = depth_of(texel);
    [[dont_flatten]] if (depth == 0.0) {
        // Reach one texel further, or parallax would open cracks between neighbouring regions.
        ivec2 side = nearest(step(0.5, fract(fragment.uv))) * 2 - 1;
        texel += DOWNWARDS_ONLY != 0 ? -stride : depth_of(texel + side.x) > 0.0 ? side.x : side.y * stride;
        depth = depth_of(texel);
    }
    vec4 own_eye = record_vector(fragment.record, 0u);
    float near = view.to_clip[3].z;
    fragment.depth = near / (dot(own_eye.xyz, view.forward.xyz) + fragment.extra.x * near / (depth * own_eye.w));
    fragment.word = uint(clamp(texel, 0, int(job.last_vertex)));
    return depth > 0.0;
}
