#version 460
// The fast paths multiply each term's colour by its value for the direction here, which leaves a
// pixel one tap and three dot products for every four terms.
#include "lightfield/sheet.glsl"

layout(location = 3) out vec4 mean;    // w: the x of the direction's place in a patch
layout(location = 4) out vec4 behind;  // w: its y
// Three for each plane: Metal has no varying arrays of matrices.
layout(location = 5) out vec4 colours[3 * VARYING_PLANES];

void main() {
    place_vertex();
    vec2 place = in_patch(towards_eye(LOOKUP == BY_CELL ? middle_of_cell() : position));
    vec3 backdrop = background(position);
    vec4 average = lta_patch(0, place, tile.y);
    mean = vec4(average.rgb + average.a * backdrop, place.x);
    behind = vec4(backdrop, place.y);
    for (int plane = 0; plane < min(PLANES, VARYING_PLANES); plane++) {
        vec4 values = LOOKUP == BY_PIXEL ? vec4(1.0) : lta_patch(1 + plane, place, tile.y);
        mat3x4 channels = lta_colours(plane, values, backdrop, tile.y);
        for (int i = 0; i < 3; i++) colours[3 * plane + i] = channels[i];
    }
}
