// The near faces of a box, for an occlusion query.
#version 460
#include "box.glsl"

struct Box {
    vec4 low;
    vec4 high;
};

layout(set = 0, binding = 0) readonly buffer Boxes {
    mat4 to_clip;
    Box boxes[];
};

void main() {
    vec3 low = boxes[gl_InstanceIndex].low.xyz, high = boxes[gl_InstanceIndex].high.xyz;
    gl_Position = to_clip * vec4(near_face_vertex(low, high, low + high, gl_VertexIndex), 1.0);
}
