// One triangle over the picture, or over the lattice.
#version 460
#include "sprites/sprites.glsl"

void main() {
    gl_Position = vec4(2.0 * vec2(gl_VertexIndex & 2, gl_VertexIndex << 1 & 2) - 1.0, 0.0, 1.0);
    describe_warp();
}
