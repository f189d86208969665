// The word comes as 128 times the alpha's gain. It leaves as 11 bits each of the place in the tile,
// under 5 each of the sheet's normal.
#version 460
#define VARYINGS 5
#include "mask.glsl"
#include "vegetation/leaves.glsl"

bool covers(inout Fragment fragment) {
    int sheet = sheet_of(fragment, CANOPY_SHEET);
    vec2 texel = clamp(fragment.uv, 0.5, CANOPY_TEXELS - 0.5);
    float alpha = alpha_at(sheet, CANOPY_SHEET, texel), around = alpha_at(sheet + int(CANOPY_TEXELS), CANOPY_SHEET, texel);
    alpha = min(alpha * float(int(fragment.word)) * (1.0 / 128.0), 1.0);
    // Alpha is the coverage from above. A slanting ray also passes so many of the crowns around.
    alpha = 1.0 - (1.0 - alpha) * pow(max(1.0 - around, 1e-4), fragment.extra.z);
    ivec2 place = nearest(texel * 16.0), tilt = nearest(15.0 + 15.0 * clamp(fragment.extra.xy, -1.0, 1.0));
    fragment.word = uint(place.x | place.y << 11 | tilt.x << 22 | tilt.y << 27);
    // Evenly spread thresholds (Roberts' R2) give even a small wood the cover that it has.
    // A shadow page's texels are much the finer, and so they choose.
    vec2 cell = flagged(DEPTH_ONLY) ? vec2(fragment.pixel) : floor(texel);
    bool covered = alpha > 0.015 + 0.97 * fract(dot(cell, vec2(0.7548777, 0.5698403))), thinned = thinned_out(fragment);
    return covered && !thinned && !is_fleck(fragment);
}
