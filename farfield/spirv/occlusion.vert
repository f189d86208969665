// The three faces of a box that can look at the eye, for an occlusion query.
#version 460

struct Box {
    vec4 low;
    vec4 high;
};

layout(set = 0, binding = 0) readonly buffer Boxes {
    mat4 to_clip;
    Box boxes[];
};

void main() {
    Box box = boxes[gl_InstanceIndex];
    int face = gl_VertexIndex / 6;
    int corner = 0x321210 >> 4 * (gl_VertexIndex % 6) & 3;
    // Each face starts at the corner that is nearest to the eye, which is at the origin.
    int far_axes = corner << face + 1;
    far_axes |= far_axes >> 3;
    bvec3 far = bvec3(far_axes & 1, far_axes & 2, far_axes & 4);
    bvec3 high = notEqual(far, lessThan(box.low.xyz + box.high.xyz, vec3(0.0)));
    gl_Position = to_clip * vec4(mix(box.low.xyz, box.high.xyz, high), 1.0);
}
