#version 460
#define STREAM_ELEMENT uvec4
#include "vegetation/vegetation.glsl"

// An instance is a batch of billboards: a software driver pays dearly for each instance.
layout(push_constant) uniform Batches {
    uint start;
    uint size;
    uint corner_bits;
} batches;

layout(set = 1, binding = 5) readonly buffer Corners { vec4 corners[]; };

void main() {
    uint number = gl_InstanceIndex * batches.size + (gl_VertexIndex >> batches.corner_bits);
    uint at = batches.start + 3 * number;
    // render/vegetation/plant_levels.py has the layout.
    vec4 first = uintBitsToFloat(stream[at]);
    uvec4 second = stream[at + 1], third = stream[at + 2];
    vec2 shared_pair = unpackSnorm2x16(second.y);
    vec3 right = vec3(unpackSnorm2x16(second.x), shared_pair.x);
    vec3 up = vec3(shared_pair.y, unpackSnorm2x16(second.z));
    vec4 look = unpackUnorm4x8(third.z);
    vec4 share = unpackUnorm4x8(third.w);

    vec4 corner = corners[third.x + (gl_VertexIndex & (1 << batches.corner_bits) - 1)];
    position = first.xyz + (right * corner.x + up * corner.y) * first.w;
    mask = vec4(2 * (third.z >> 24), share.yzw);
    float angle = share.x * (6.2831853 * 255.0 / 256.0);
    vec3 eye = towards_eye(first.xyz);
    float own_shade = OWN_SHADE * uintBitsToFloat(second.w);
    pass_on(corner.zw, eye, look.rgb * 2.0, vec2(cos(angle), sin(angle)), own_shade);
    lean = vec4(lean_to_eye(eye, unpackSnorm4x8(third.y).xyz), 1.0);
    gl_Position = to_clip(position);
}
