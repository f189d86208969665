// A rim ends where the next feature is hidden too; a party wall is needed only beside a hidden one.
#version 460
#define VARYINGS 2
#include "mask.glsl"
#include "semantics/cap.glsl"

bool covers(inout Fragment fragment) {
    uint vertex = fragment.word;
    vec3 beyond = position_at(fragment.pixel, fragment.depth) + cap_vector(vertex, PROBE) - view.clip_origin.xyz;
    bool open = in_contours(clip_map, beyond, view.clip_layout[0], view.clip_layout[1].xy);
    fragment.word = vertex << 8 | uint(nearest(255.0 * clamp(fragment.uv.x, 0.0, 1.0)));
    return cap_number(vertex, ROLE) != (open ? RIM : PARTY_WALL);
}
