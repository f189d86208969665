// A lid ends at the region's outline, on which the other faces stand.
#version 460
#include "mask.glsl"
#include "clip/section.glsl"

bool covers(inout Fragment fragment) {
    [[dont_flatten]] if (face_number(fragment.word, FACING + 2u) == 0.0) return true;
    return in_outline(position_at(fragment.pixel, fragment.depth).xy);
}
