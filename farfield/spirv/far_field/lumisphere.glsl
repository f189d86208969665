// Colours that depend on the direction towards the eye. See catalog/far_field/{payload,pcf}.py.
#ifndef LUMISPHERE_GLSL
#define LUMISPHERE_GLSL
#include "light.glsl"

layout(constant_id = 10) const int DIRECTIONS = 9;  // along a side of the parabolic map

const float RIM = 0.83909963;  // its radius at an elevation of 10 degrees
const float ZERO = 128.0 / 255.0;
const int PATCHES_A_ROW = 32;

// Where a direction lies in a lumisphere's patch, in texels. Lower ones get the lowest.
vec2 in_patch(vec3 direction) {
    vec2 place = direction.xy / (RIM * (1.0 + max(direction.z, 0.0)));
    place *= inversesqrt(max(dot(place, place), 1.0));
    return 0.5 + 0.5 * float(DIRECTIONS - 1) * (place + 1.0);
}

// `stored` is three weights and a cluster; `place` is in the first patch, and has the layer.
vec4 pcf_colour(sampler2DArray clusters, vec4 stored, vec3 place, vec2 per_texel) {
    int first = 4 * nearest(stored.w * 255.0);
    vec2 corner = vec2(ivec2(first & PATCHES_A_ROW - 1, first >> 5) * DIRECTIONS);
    vec3 at = vec3((place.xy + corner) * per_texel, place.z);
    vec3 next = vec3(float(DIRECTIONS) * per_texel.x, 0.0, 0.0);
    vec3 weights = (stored.xyz - ZERO) * (1.5 * 255.0 / 127.0);
    return 2.0 * (textureLod(clusters, at, 0.0) - 0.25
        + weights.x * (textureLod(clusters, at + next, 0.0) - ZERO)
        + weights.y * (textureLod(clusters, at + 2.0 * next, 0.0) - ZERO)
        + weights.z * (textureLod(clusters, at + 3.0 * next, 0.0) - ZERO));
}

// Ambient occlusion is in the radiance already, so this undoes what the frame's will take: a stand-in's
// depth has folds that its buildings do not, above all while it is dithered with them.
Surface with_own_ambient(vec3 radiance, Pixel pixel) {
    [[dont_flatten]] if (OUTPUT == PICTURE && view.switches.y != 0) radiance /= max(ambient_openness(pixel.at), 0.25);
    return baked(radiance);
}

#endif
