// The near faces of a node's box. The fragments cast their rays into it.
#version 460
#include "box.glsl"
#include "view.glsl"

layout(push_constant) uniform Nodes { int first; } nodes;

layout(location = 0) out vec3 entry;
layout(location = 1) flat out vec4 origin;    // w: the zenithal map's layer
layout(location = 2) flat out vec4 scale;     // w: the highest step
layout(location = 3) flat out vec4 box;       // west, south, east, north, in texels
layout(location = 4) flat out vec2 fade;
layout(location = 5) flat out vec3 wall_colour;
layout(location = 6) flat out vec4 shears[4];  // x and y of two maps; w: the layer, the thickness

void main() {
    int at = nodes.first + 9 * gl_InstanceIndex;
    origin = stream[at];
    scale = stream[at + 1];
    box = stream[at + 2];
    fade = stream[at + 3].xy;
    wall_colour = stream[at + 4].rgb;
    for (int i = 0; i < 4; i++) shears[i] = stream[at + 5 + i];
    vec3 low = origin.xyz + scale.xyz * vec3(box.xy, 0.0);
    vec3 high = origin.xyz + scale.xyz * vec3(box.zw, scale.w);
    entry = near_face_vertex(low, high, -towards_eye(low + high));
    gl_Position = to_clip(entry);
}
