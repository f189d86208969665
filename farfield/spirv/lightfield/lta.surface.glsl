// Each term's colour is multiplied by its value for the direction once for a block of pixels, which
// leaves a pixel one tap and three dot products for every four terms.
#version 460
#include "surface.glsl"
#include "lightfield/lightfield.glsl"

const int BY_CELL = 0, BY_BLOCK = 1, BY_PIXEL = 2;
const int MAX_DIRECTIONS = 16;
const int MAX_PLANES = 6;

uint cell = ~0u;
ivec2 block;
vec2 layers;
vec4 mean;
mat4 terms[MAX_PLANES];  // a column is a term's colour, and how much of the background it shows

// One of the row of patches: the mean, then four terms in each.
vec4 lta_patch(int index, vec2 place) {
    vec2 texel = place + vec2(index * MAX_DIRECTIONS, BLOCKS);
    return textureLod(lumispheres, vec3(texel * per_lumisphere_texel, layers.y), 0.0);
}

vec3 direction_for(Pixel pixel) {
    if (LOOKUP == BY_PIXEL) return pixel.to_eye;
    if (LOOKUP == BY_BLOCK) return towards_eye(unprojected(block * TILE + TILE / 2 - view.corner.xy, 0.0).xyz);
    vec4 corner = record_vector(cell, 0u), ground = record_vector(cell, 2u);
    vec2 quadrant = vec2(nearest(ground.w) & 1, nearest(ground.w) >> 1);
    return towards_eye(vec3(corner.xy + (BLOCK + CELL * (quadrant + 0.5)) * corner.w, ground.z));
}

void read_terms(Pixel pixel) {
    layers = record_vector(cell, 1u).xy;
    vec2 place = in_patch(direction_for(pixel));
    mean = lta_patch(0, place);
    [[unroll]] for (int plane = 0; plane < PLANES; plane++) {
        vec4 values = lta_patch(1 + plane, place);
        [[unroll]] for (int i = 0; i < 4; i++) {
            ivec3 at = ivec3(4 * plane + i, int(BLOCKS) + MAX_DIRECTIONS, nearest(layers.y));
            terms[plane][i] = texelFetch(lumispheres, at, 0) * values[i];
        }
    }
}

Surface surface_of(Pixel pixel) {
    ivec2 own = LOOKUP == BY_CELL ? ivec2(0) : pixel.at + view.corner.xy >> 3;
    [[dont_flatten]] if (pixel.record != cell || own != block || LOOKUP == BY_PIXEL) {
        cell = pixel.record;
        block = own;
        read_terms(pixel);
    }
    // The planes lie above each other in one layer.
    vec2 per_texel = 1.0 / vec2(TILE_TEXELS, TILE_TEXELS * float(PLANES)), inside = clamp(texel_of(pixel), 0.5, TILE_TEXELS - 0.5);
    mat2 steps = texel_steps(pixel);
    vec4 sum = mean;
    [[unroll]] for (int plane = 0; plane < PLANES; plane++) {
        vec3 at = vec3((inside + vec2(0.0, TILE_TEXELS * float(plane))) * per_texel, layers.x);
        vec4 stored = FINE != 0 ? textureGrad(weights, at, steps[0] * per_texel, steps[1] * per_texel) : textureLod(weights, at, 0.0);
        sum += terms[plane] * (stored - ZERO);
    }
    return sheet_surface(sum, pixel, layers.y);
}
