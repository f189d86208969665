// One bilinear tap for each pixel: the benchmarks' yardstick.
#version 460

layout(set = 0, binding = 0) uniform sampler2D picture;

layout(location = 0) in vec2 screen;
layout(location = 0) out vec4 colour;

void main() {
    colour = textureLod(picture, 0.5 + 0.5 * screen, 0.0);
}
