// A tile that another layer covers in part.
#version 460
#include "mask.glsl"
#include "terrain/casters.glsl"
#include "terrain/hole.glsl"

bool covers(inout Fragment fragment) {
    return !faded_out(fragment) && !in_hole(fragment.record, position_at(fragment.pixel, fragment.depth) - step_back());
}
