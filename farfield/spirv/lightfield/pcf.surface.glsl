// Neighbouring texels belong to other clusters, so each is decoded before they are filtered.
#version 460
#include "surface.glsl"
#include "lightfield/lightfield.glsl"

const int SPAN = FINE != 0 ? 4 : 2;

Surface surface_of(Pixel pixel) {
    vec2 texel = texel_of(pixel), layers = record_vector(pixel.record, 1u).xy;
    // A tent as wide as the pixel on each axis of the tile, as far as the taps reach.
    mat2 steps = texel_steps(pixel);
    vec2 per_radius = 1.0 / clamp(0.75 * sqrt(steps[0] * steps[0] + steps[1] * steps[1]), 1.0, 0.5 * float(SPAN));
    vec3 place = vec3(in_patch(pixel.to_eye) + vec2(0.0, BLOCKS), layers.y);
    vec2 first = floor(texel + 0.5 - 0.5 * float(SPAN));
    vec4 sum = vec4(0.0);
    float total = 0.0;
    [[dont_unroll]] for (int tap = 0; tap < SPAN * SPAN; tap++) {
        vec2 middle = first + vec2(tap % SPAN, tap / SPAN) + 0.5;
        vec2 tent = max(1.0 - abs(middle - texel) * per_radius, 0.0);
        vec4 stored = textureLod(weights, vec3(middle * (1.0 / TILE_TEXELS), layers.x), 0.0);
        sum += tent.x * tent.y * pcf_colour(lumispheres, stored, place, per_lumisphere_texel);
        total += tent.x * tent.y;
    }
    return sheet_surface(sum / total, pixel, layers.y);
}
