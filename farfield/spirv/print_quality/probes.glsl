// A probe measures the sky's light for a cell of 2 x 2 pixels, at the first of them. Cells are those
// of the whole picture, if this is a tile of it.
//
// Its four words are its depth, or 0 for none; its normal; how many metres around it do not shade it;
// and two sums of cosines: over the directions that were open, and over all.
#ifndef PROBES_GLSL
#define PROBES_GLSL
#include "columns.glsl"

const float TALLEST_TREE = 40.0;  // metres

int probe_index(ivec2 cell) { return cell.y * (view.grid.x / 2 + STRIP) + cell.x; }
ivec2 first_pixel(ivec2 cell) { return 2 * cell - (view.corner.xy & 1); }

void place_probe(Words probes, ivec2 cell, float depth, vec3 normal, float own) {
    ivec3 bits = ivec3(nearest(511.0 * normal.xy), nearest(511.0 * normal.z)) & 1023;
    int first = 4 * probe_index(cell);
    Floats(probes).at[first] = depth;
    probes.at[first + 1] = uint(bits.x | bits.y << 10 | bits.z << 20);
    Floats(probes).at[first + 2] = own;
    probes.at[first + 3] = 0u;
}

vec3 probe_normal(uint word) { return vec3(ivec3(word << 22, word << 12, word << 2) >> 22) * (1.0 / 511.0); }

#endif
