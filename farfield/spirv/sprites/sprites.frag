// Projects a key frame onto the coarse mesh that was just drawn.
//
// The coarse depth is only a first guess. The key frame's own depth corrects it, so the fine
// surface and its silhouettes appear where they belong. Where no depth agrees, the key frame did
// not see the pixel, and the coarse mesh keeps its ordinary texture.
#version 460

layout(constant_id = 10) const int LATTICE = 0;  // 1: write the place, and whether it was seen
layout(constant_id = 11) const int STEP = 4;     // pixels between the lattice's points

layout(set = 0, binding = 0) uniform sampler2D coarse_picture;
layout(set = 0, binding = 1) uniform sampler2D coarse_depth;
layout(set = 1, binding = 0) uniform sampler2D key_picture;
layout(set = 1, binding = 1) uniform sampler2D key_depth;

layout(location = 0) flat in vec3 corner;
layout(location = 1) flat in vec3 by_u;
layout(location = 2) flat in vec3 by_v;
layout(location = 3) flat in vec3 by_depth;
layout(location = 4) flat in vec4 tolerances;
layout(location = 5) flat in vec2 pixel_uv;
layout(location = 0) out vec4 colour;

vec3 at_infinity;

// Where the key frame has this pixel's ray at a depth of this view.
vec2 in_key(float depth) {
    vec3 place = at_infinity + depth * by_depth;
    return place.xy * (1.0 / place.z);
}

// The depth in this view of what the key frame saw at a place.
float seen_depth(vec2 place) {
    float depth = textureLod(key_depth, place, 0.0).x;
    return depth * at_infinity.z / (1.0 - depth * by_depth.z);
}

void main() {
    vec2 uv = (LATTICE != 0 ? floor(gl_FragCoord.xy) * STEP : gl_FragCoord.xy) * pixel_uv;
    at_infinity = corner + uv.x * by_u + uv.y * by_v;
    float coarse = textureLod(coarse_depth, uv, 0.0).x;
    vec2 guess = in_key(coarse);
    float depth = seen_depth(guess);

    // A ridge that has slid over this pixel may be missing from the coarse mesh here, but not a
    // little further back along the way that it came.
    vec2 way = by_depth.xy - guess * by_depth.z;
    vec2 behind = uv + tolerances.zw * way * (1.0 / (max(abs(way.x), abs(way.y)) + 1e-20));
    float ridge = textureLod(coarse_depth, behind, 0.0).x;
    float on_ridge = seen_depth(in_key(ridge));
    depth = on_ridge > 1.1 * depth && on_ridge > 0.5 * (coarse + ridge) ? on_ridge : depth;

    vec2 place = in_key(depth);
    float confirmed = seen_depth(place);
    vec2 miss = (in_key(confirmed) - place) * tolerances.xy;
    vec2 outward = max(abs(guess - 0.5), abs(place - 0.5));
    bool seen = dot(miss, miss) < 1.0 && max(outward.x, outward.y) < 0.5
        && min(at_infinity.z, confirmed) >= 0.0;
    if (LATTICE != 0) colour = vec4(place, seen, 0.0);
    else colour = seen ? textureLod(key_picture, place, 0.0) : textureLod(coarse_picture, uv, 0.0);
}
