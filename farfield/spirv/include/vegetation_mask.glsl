// The alpha test, which the depth pass and the lit pass must make alike.
#define VEGETATION_FRAGMENT
#include "fade.glsl"
#include "vegetation.glsl"

const int GEOMETRY = 0;
const int BILLBOARDS = 1;
const int SLICES = 2;
const int CANOPY = 3;
layout(constant_id = 10) const int RUNG = GEOMETRY;

// The root of the colour and alpha; or, with `second`, the normal and the share of leaf.
vec4 plant_texel(float second) {
    if (RUNG == GEOMETRY) return texture(materials, vec3(uv, mask.x));
    if (RUNG == BILLBOARDS) return texture(atlases, vec3(uv, mask.x + second));
    vec3 at = vec3(uv.x + 0.5 * second, uv.y, mask.x);
    return RUNG == SLICES ? textureLod(slice_sheets, at, 0.0) : textureLod(canopy_sheets, at, 0.0);
}

bool is_gap(float alpha) {
    float threshold = mask.w;
    if (RUNG == CANOPY) {
        // Alpha is the coverage from above. A slanting ray passes more crowns, by `lean.w`.
        alpha = 1.0 - pow(max(1.0 - alpha, 1e-4), lean.w);
        uvec2 texel = uvec2(uv * vec2(256.0, 130.0));
        uint bits = (texel.x * 7919u + texel.y * 104729u) * 0x9E3779B1u;
        threshold = float((bits ^ bits >> 15) * 0x85EBCA6Bu >> 24) / 260.0 + 0.015;
    }
    return alpha <= threshold || faded_out(mask.yz);
}
