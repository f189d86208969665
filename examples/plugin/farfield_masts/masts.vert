#version 460
#include "view.glsl"

layout(push_constant) uniform Masts {
    vec3 origin;  // from the eye
    float stripes;
    vec3 size;
} masts;

layout(location = 0) in vec4 foot;

layout(location = 0) out vec3 position;  // every pass has this at location 0
layout(location = 1) flat out vec3 normal;
layout(location = 2) out float stripe;

void main() {
    int face = gl_VertexIndex / 6, axis = face / 2;
    int corner = 0x321210 >> 4 * (gl_VertexIndex % 6) & 3;
    vec3 unit;
    unit[axis] = face % 2;
    unit[(axis + 1) % 3] = corner % 2;
    unit[(axis + 2) % 3] = corner / 2;
    normal = vec3(equal(ivec3(0, 1, 2), ivec3(axis))) * (2 * (face % 2) - 1);
    stripe = 0.999 * unit.z * masts.stripes;
    position = masts.origin + foot.xyz + masts.size * (unit - vec3(0.5, 0.5, 0.0));
    gl_Position = to_clip(position);
}
