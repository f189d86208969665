// Projects a key frame onto the coarse mesh that was just drawn, then does as composite.frag.
//
// The coarse depth is only a first guess. The key frame's own depth corrects it, so the fine
// surface and its silhouettes appear where they belong. Where no depth agrees, the key frame did
// not see the pixel, and the coarse mesh keeps its ordinary texture.
#version 460
#include "develop.glsl"

layout(constant_id = 11) const int SAMPLES = 1;

layout(set = 1, binding = 0) uniform sampler2D coarse_radiance;
layout(set = 1, binding = 1) uniform sampler2D coarse_depth;
layout(set = 2, binding = 0) uniform sampler2D key_radiance;
layout(set = 2, binding = 1) uniform sampler2D key_depth;

// Each gives homogeneous key-frame texels: for this target's x, y, 1 and depth.
layout(push_constant) uniform Warp {
    vec4 by_x;      // w: the tolerance, in texels
    vec4 by_y;      // w: the coarse mesh's error, in texels
    vec4 by_one;
    vec4 by_depth;
    vec4 sizes;     // of the key frame, and of this target
} warp;

layout(location = 0) out vec4 colour;

vec2 key_texel(vec3 at_infinity, float depth) {
    vec3 texel = at_infinity + depth * warp.by_depth.xyz;
    return texel.xy / texel.z;
}

// The depth in this view of what the key frame saw at a texel.
float seen_depth(vec3 at_infinity, vec2 texel) {
    float depth = texelFetch(key_depth, ivec2(clamp(texel, vec2(0.0), warp.sizes.xy - 1.0)), 0).x;
    return depth * at_infinity.z / (1.0 - depth * warp.by_depth.z);
}

bool in_key_frame(vec2 texel) {
    return all(greaterThanEqual(texel, vec2(0.0))) && all(lessThan(texel, warp.sizes.xy));
}

vec3 resolved(vec2 pixel) {
    vec3 at_infinity = pixel.x * warp.by_x.xyz + pixel.y * warp.by_y.xyz + warp.by_one.xyz;
    float coarse = texelFetch(coarse_depth, ivec2(pixel), 0).x;
    vec2 guess = key_texel(at_infinity, coarse);
    float depth = seen_depth(at_infinity, guess);

    // A ridge that has slid over this pixel may be missing from the coarse mesh here, but not a
    // little further back along the way that it came.
    vec2 way = warp.by_depth.xy - guess * warp.by_depth.z;
    vec2 behind = pixel + way * (warp.by_y.w * inversesqrt(dot(way, way) + 1e-20));
    float ridge = texelFetch(coarse_depth, ivec2(clamp(behind, vec2(0.0), warp.sizes.zw - 1.0)), 0).x;
    float on_ridge = seen_depth(at_infinity, key_texel(at_infinity, ridge));
    depth = on_ridge > 1.1 * depth && on_ridge > 0.5 * (coarse + ridge) ? on_ridge : depth;

    vec2 texel = key_texel(at_infinity, depth);
    float confirmed = seen_depth(at_infinity, texel);
    vec2 miss = key_texel(at_infinity, confirmed) - texel;
    bool seen = dot(miss, miss) < warp.by_x.w * warp.by_x.w && in_key_frame(guess)
        && in_key_frame(texel) && at_infinity.z > 0.0 && confirmed >= 0.0;
    // Alpha is 0 in the sky, so dividing by it keeps black from bleeding over a silhouette.
    vec4 kept = textureLod(key_radiance, texel / warp.sizes.xy, 0.0);
    vec3 radiance = seen ? kept.rgb / max(kept.a, 0.2) : texelFetch(coarse_radiance, ivec2(pixel), 0).rgb;
    return developed(vec4(radiance, 0.0), seen ? confirmed : coarse);
}

void main() {
    vec2 first = floor(gl_FragCoord.xy) * float(SAMPLES) + 0.5;
    vec3 sum = vec3(0.0);
    for (int y = 0; y < SAMPLES; y++) {
        for (int x = 0; x < SAMPLES; x++) sum += resolved(first + vec2(x, y));
    }
    colour = vec4(sum / float(SAMPLES * SAMPLES), 1.0);
}
