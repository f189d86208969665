// The alpha test, which the depth pass and the lit pass must make alike.
#define VEGETATION_FRAGMENT
#include "clip.glsl"
#include "vegetation/vegetation.glsl"

const int GEOMETRY = 0;
const int BILLBOARDS = 1;
const int SLICES = 2;
const int CANOPY = 3;
layout(constant_id = 10) const int LEVEL = GEOMETRY;

// Leaves are mostly seen aslant, where the usual mip level would melt them into their card.
const float SHARPENING = -1.25;

// The root of the colour and alpha; or, with `second`, the normal and the share of leaf.
vec4 plant_texel(float second) {
    vec2 uv = place.xy;
    if (LEVEL == GEOMETRY) return texture(materials, vec3(uv, mask.x), SHARPENING);
    // A software driver pays for each texel, and normals can do without filtering.
    bool nearest = SOFTWARE != 0 && second > 0.0;
    if (LEVEL == BILLBOARDS) {
        vec3 at = vec3(uv, mask.x + second);
        return nearest ? texture(unfiltered_atlases, at) : texture(atlases, at);
    }
    vec3 at = vec3(uv.x + 0.5 * second, uv.y, mask.x);
    if (LEVEL == CANOPY && nearest) return texelFetch(canopy_sheets, ivec3(at.xy * CANOPY_SHEET, at.z), 0);
    if (LEVEL == CANOPY) return textureLod(canopy_sheets, at, 0.0);
    if (nearest) return texelFetch(slice_sheets, ivec3(at.xy * SLICE_SHEET, at.z), 0);
    return textureLod(slice_sheets, at, 0.0);
}

float noise_at(vec2 at) {
    uvec2 cell = uvec2(ivec2(at));
    uint bits = (cell.x * 7919u + cell.y * 104729u) * 0x9E3779B1u;
    return float(int((bits ^ bits >> 15) * 0x85EBCA6Bu >> 24)) / 256.0;
}

bool is_gap(float alpha) {
    float threshold = mask.w;
    if (LEVEL == CANOPY) {
        float around = plant_texel(1.0).a;
        // A closed forest's gaps lie in shade, which shadow maps this coarse would show as sunlit.
        if (SHADOWS != 0) alpha = min(alpha * (1.0 + 0.45 * smoothstep(0.55, 0.8, around)), 1.0);
        // Alpha is the coverage from above. A slanting ray also passes the crowns around.
        alpha = 1.0 - (1.0 - alpha) * pow(max(1.0 - around, 1e-4), 0.8 * max(lean.w - 1.0, 0.0));
        // Evenly spread thresholds (Roberts' R2) give even a small wood the cover that it has.
        vec2 texel = floor(place.xy * CANOPY_SHEET);
        threshold = 0.015 + 0.97 * fract(dot(texel, vec2(0.7548777, 0.5698403)));
    }
    // Random specks pass for leaves, where the regular pattern of fade.glsl would show.
    float noise = noise_at(PICTURE_PIXEL * 0.5);
    return alpha <= threshold || noise < mask.y || noise >= mask.z || is_clipped(position);
}
