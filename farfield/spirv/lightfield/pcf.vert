#version 460
#include "lightfield/sheet.glsl"

layout(location = 3) out vec3 behind;

void main() {
    place_vertex();
    behind = background(position);
}
