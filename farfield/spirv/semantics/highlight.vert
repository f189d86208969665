// The rectangle of the screen in which a highlight can be.
#version 460
#include "semantics/highlight.glsl"

void main() {
    vec2 corner = vec2(gl_VertexIndex & 1, gl_VertexIndex >> 1);
    gl_Position = vec4(mix(highlight.rectangle.xy, highlight.rectangle.zw, corner), 0.0, 1.0);
}
