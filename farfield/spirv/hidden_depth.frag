// For depth-only draws while features are hidden. Every pass has its position at location 0.
#version 460
#include "hiding.glsl"

layout(location = 0) in vec3 position;

void main() {
    if (is_hidden(position)) discard;
}
