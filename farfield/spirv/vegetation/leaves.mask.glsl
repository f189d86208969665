// The alpha test of geometry, billboards and slices. The word of the last two is 13 bits each of u
// and v, under the mip level in eighths.
#version 460
#define VARYINGS 2
#include "mask.glsl"
#include "vegetation/leaves.glsl"

layout(constant_id = 10) const int LEVEL = GEOMETRY;

bool covers(inout Fragment fragment) {
    [[dont_flatten]] if (thinned_out(fragment)) return false;
    if (LEVEL == GEOMETRY) return textureLod(materials, in_layer(fragment), mip_level(fragment, MATERIAL_SIDE) + SHARPENING).a > 0.5;
    float level = LEVEL == SLICES ? 0.0 : clamp(mip_level(fragment, ATLAS_SIDE), 0.0, 7.0);
    float threshold = LEVEL == SLICES ? 0.5 : unorm8(fragment.word).x;
    ivec2 place = nearest(clamp(fragment.uv, 0.0, 1.0) * 8191.0);
    fragment.word = uint(place.x | place.y << 13 | nearest(8.0 * level) << 26);
    if (LEVEL == SLICES) return textureLod(slice_sheets, in_layer(fragment), 0.0).a > threshold;
    return textureLod(atlases, in_layer(fragment), level).a > threshold;
}
