// One triangle over the whole target.
#version 460
#include "shape.glsl"

Corner corner_of(Draw draw, uint primitive, uint k) {
    Corner corner = corner_at(draw, vec3(0.0));
    corner.clip = vec4(k == 2u ? 3.0 : -1.0, k == 1u ? 3.0 : -1.0, 0.5, 1.0);
    return corner;
}
