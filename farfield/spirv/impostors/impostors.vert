// One quad for each impostor, facing the eye from which it was drawn.
#version 460
#include "view.glsl"

layout(location = 0) in vec4 own_eye;  // w: the quad's distance from it
layout(location = 1) in vec4 corner;   // the top left, from that eye
layout(location = 2) in vec4 across;
layout(location = 3) in vec4 down;
layout(location = 4) in vec4 area;     // left, top, width and height in the atlas

layout(location = 0) out vec2 texel;
layout(location = 1) out float ahead;            // of the eye, for the ray from own_eye to the quad
layout(location = 2) flat out vec2 own_ahead;    // of own_eye; the quad's distance

void main() {
    vec2 along = vec2(gl_VertexIndex & 1, gl_VertexIndex >> 1);
    vec3 on_quad = corner.xyz + along.x * across.xyz + along.y * down.xyz;
    texel = area.xy + along * area.zw;
    ahead = dot(on_quad, view.forward.xyz);
    own_ahead = vec2(dot(own_eye.xyz, view.forward.xyz), own_eye.w);
    gl_Position = to_clip(own_eye.xyz + on_quad);
}
