// Dear ImGui's triangles, given in the window's pixels.
#version 460

layout(push_constant) uniform Window { vec2 corner, size; } shown;

layout(location = 0) in vec2 position;
layout(location = 1) in vec2 texel;
layout(location = 2) in vec4 paint;

layout(location = 0) out vec2 uv;
layout(location = 1) out vec4 tint;

void main() {
    uv = texel;
    tint = paint;
    gl_Position = vec4(2.0 * (position - shown.corner) / shown.size - 1.0, 0.0, 1.0);
}
