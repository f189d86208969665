// What the shaders of caps share. render/semantics/caps.py makes their triangles.
#include "clip.glsl"

const float FLOOR = 0.0, RIM = 1.0, PARTY_WALL = 2.0;

layout(location = 0) in vec3 position;
layout(location = 1) in vec4 normal;      // w: metres above the ground
layout(location = 2) flat in vec4 probe;  // w: the role

// A rim ends where the next feature is hidden too; a party wall is needed only beside a hidden one.
bool is_needless() {
    vec3 beyond = position + probe.xyz - view.clip_origin.xyz;
    bool open = in_contours(clip_map, beyond, view.clip_layout[0], view.clip_layout[1].xy);
    return probe.w == (open ? RIM : PARTY_WALL);
}
