// For depth-only draws with a clip volume. Every pass has its position at location 0.
#version 460
#include "clip.glsl"

layout(location = 0) in vec3 position;

void main() {
    if (is_clipped(position)) discard;
}
