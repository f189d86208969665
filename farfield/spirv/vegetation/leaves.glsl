// What the masks of all levels share.
#include "flecks.glsl"
#include "vegetation/vegetation.glsl"

// Random specks pass for leaves, where the regular pattern of `faded_out` would show.
bool thinned_out(Fragment fragment) {
    uvec2 cell = uvec2(fragment.pixel + view.corner.xy >> 1);
    uint bits = (cell.x * 7919u + cell.y * 104729u) * 0x9E3779B1u;
    uint noise = min((bits ^ bits >> 15) * 0x85EBCA6Bu >> 24, 254u);
    return noise < (fragment.bits & 255u) || noise >= (fragment.bits >> 8 & 255u);
}

bool is_fleck(Fragment fragment) { return flagged(DEPTH_ONLY) && fragment.pixel == fleck_near(fragment.pixel); }

int sheet_of(Fragment fragment, vec2 size) { return int(fragment.bits >> 16) * int(size.x * size.y); }

vec3 in_layer(Fragment fragment) { return vec3(fragment.uv, int(fragment.bits >> 16)); }
