#version 460
#include "semantics_closing.glsl"

void main() {
    if (is_needless()) discard;
}
