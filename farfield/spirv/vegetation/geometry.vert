#version 460
#include "vegetation/vegetation.glsl"

layout(location = 0) in vec3 vertex;
layout(location = 1) in vec2 vertex_uv;
layout(location = 2) in vec4 vertex_normal;  // w: 1 on a leaf
layout(location = 3) in vec4 openness;
layout(location = 4) in uvec2 material_and_rank;
layout(location = 5) in vec4 foot;  // w: the height
layout(location = 6) in vec3 spread;  // the scaled cosine and sine of the turn; the crown's radius
layout(location = 7) in vec4 look;
layout(location = 8) in vec4 share;  // of the geometry that is kept; the fade

// As in processing/vegetation/plants/ortho_views.py, which bakes the same normals into billboards.
const float LEAF_NORMAL_WEIGHT = 0.75;
const float BARK_NORMAL_WEIGHT = 2.5;

void main() {
    position = foot.xyz + vec3(turned(vertex.xy, spread.xy), vertex.z * foot.w);
    vec2 heading = normalize(spread.xy);
    vec3 normal = vec3(turned(vertex_normal.xy, heading), vertex_normal.z);
    vec3 eye = towards_eye(position);
    float side = dot(normal, eye) < 0.0 ? -1.0 : 1.0;
    normal *= vertex_normal.w > 0.5 ? side * LEAF_NORMAL_WEIGHT : BARK_NORMAL_WEIGHT;
    lean = vec4(normal + vec3(turned(openness.xy, heading), openness.z), openness.w);
    mask = vec4(material_and_rank.x, share.yz, 0.5);
    pass_on(vertex_uv, eye, look.rgb * 2.0, vertex_normal.ww, OWN_SHADE * spread.z);
    gl_Position = float(material_and_rank.y) > share.x * 65535.0 ? NOWHERE : to_clip(position);
}
