#version 460
// The fast paths multiply each term's colour by its value for the direction here, which leaves a
// pixel one tap and three dot products for every four terms.
#include "lightfield/sheet.glsl"

layout(location = 3) out vec3 mean;  // or, for a lookup by pixel, the background
layout(location = 4) out mat3x4 colours[MAX_PLANES];

void main() {
    place_vertex();
    vec3 direction = towards_eye(LOOKUP == BY_CELL ? middle_of_cell() : position);
    vec3 behind = background(position);
    vec2 place = in_patch(direction);
    vec4 average = lta_patch(0, place, tile.y);
    mean = LOOKUP == BY_PIXEL ? behind : average.rgb + average.a * behind;
    for (int plane = 0; plane < PLANES; plane++) {
        vec4 values = LOOKUP == BY_PIXEL ? vec4(1.0) : lta_patch(1 + plane, place, tile.y);
        mat4x3 terms;
        for (int i = 0; i < 4; i++) {
            ivec3 at = ivec3(4 * plane + i, int(BLOCKS) + MAX_DIRECTIONS, tile.y);
            vec4 base = texelFetch(lumispheres, at, 0);
            terms[i] = (base.rgb + base.a * behind) * values[i];
        }
        colours[plane] = transpose(terms);
    }
}
