#version 460
#include "semantics/cap.glsl"

void main() {
    if (is_needless()) discard;
}
