// The alpha test of geometry, billboards and slices. The word of the last two is 13 bits each of u
// and v, under the mip level in eighths.
#version 460
#define VARYINGS 2
#define SKIPS_HIDDEN
#include "mask.glsl"
#include "vegetation/leaves.glsl"

layout(constant_id = 10) const int LEVEL = GEOMETRY;

const int ATLAS_LEVELS = 5, MATERIAL_LEVELS = 8;

// On a software driver, `job.pool_1` has the bytes of each model's alpha, one mip level after another.
float billboard_alpha(Fragment fragment, float level) {
    if (SOFTWARE == 0) return textureLod(atlases, in_layer(fragment), level).a;
    int mip = nearest(level), side = int(ATLAS_SIDE) >> mip;
    ivec2 at = min(whole(fragment.uv * float(side)), side - 1);
    const int ALL_LEVELS = 0x155000;  // a bit for the texels of each
    int place = int(fragment.bits >> 17) * ALL_LEVELS + (ALL_LEVELS & -4 * side * side) + at.y * side + at.x;
    return unorm8(job.pool_1.at[place >> 2] >> 8 * (place & 3)).x;
}

// On a software driver, `job.pool_1` has `leaf_outlines` of render/vegetation/cut_outs.py.
float leaf_alpha(Fragment fragment) {
    float level = mip_level(fragment, MATERIAL_SIDE) + SHARPENING;
    if (SOFTWARE == 0) return textureLod(materials, in_layer(fragment), level).a;
    int side = int(MATERIAL_SIDE) >> nearest(clamp(level, 0.0, float(MATERIAL_LEVELS - 1)));
    vec2 texel = fragment.uv * float(side) - 0.5, share = fract(texel);
    ivec2 at = whole(texel) & side - 1;
    const int ALL_LEVELS = 0x55550;
    int place = int(fragment.bits >> 16) * ALL_LEVELS + (ALL_LEVELS & -4 * side * side) + at.y * side + at.x;
    vec4 around = vec4(ivec4(job.pool_1.at[place >> 2] >> 8 * (place & 3)) >> ivec4(0, 2, 4, 6) & 3);
    vec2 sides = around.xy + (around.zw - around.xy) * share.y;
    return (sides.x + (sides.y - sides.x) * share.x) * (1.0 / 3.0);
}

bool covers(inout Fragment fragment) {
    bool kept = !thinned_out(fragment);
    if (LEVEL == GEOMETRY) {
        float alpha = leaf_alpha(fragment);
        return kept && alpha > 0.5;
    }
    float level = 0.0, alpha, threshold = unorm8(fragment.word).x;
    if (LEVEL == SLICES) {
        alpha = coverage_at(sheet_of(fragment, SLICE_SHEET) + SLICE_COVERAGE, SLICE_TEXELS, fragment.uv);
        fragment.uv *= 1.0 / SLICE_TEXELS;
        bool open = is_fleck(fragment);
        kept = kept && !open;
    }
    fragment.uv = clamp(fragment.uv, 0.0, 1.0);
    if (LEVEL == BILLBOARDS) {
        level = clamp(mip_level(fragment, ATLAS_SIDE), 0.0, float(ATLAS_LEVELS - 1));
        level = SOFTWARE != 0 ? roundEven(level) : level;
        alpha = billboard_alpha(fragment, level);
    }
    ivec2 place = nearest(fragment.uv * 8191.0);
    fragment.word = uint(place.x | place.y << 13 | nearest(8.0 * level) << 26);
    return kept && alpha > threshold;
}
