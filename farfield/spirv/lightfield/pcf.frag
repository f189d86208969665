#version 460
// Neighbouring texels belong to other clusters, so each is decoded before they are filtered.
#include "fade.glsl"
#include "clip.glsl"
#include "lightfield/lightfield.glsl"

layout(location = 0) in vec3 position;
layout(location = 1) in vec2 texel;
layout(location = 2) flat in vec4 tile;
layout(location = 3) in vec3 behind;
layout(location = 0) out vec4 colour;

const int SPAN = FINE != 0 ? 4 : 2;

void main() {
    // A tent as wide as the pixel on each axis of the tile, as far as the taps reach.
    vec2 dx = dFdx(texel), dy = dFdy(texel);
    vec2 per_radius = 1.0 / clamp(0.75 * sqrt(dx * dx + dy * dy), 1.0, 0.5 * float(SPAN));
    if (is_clipped(position) || (FADING != 0 && faded_out(tile.zw))) discard;
    vec3 direction = towards_eye(position);
    vec3 place = vec3(in_patch(direction) + vec2(0.0, BLOCKS), tile.y);
    vec2 first = floor(texel + 0.5 - 0.5 * float(SPAN)), per_texel = per_lumisphere_texel();
    vec4 sum = vec4(0.0);
    float total = 0.0;
    for (int y = 0; y < SPAN; y++) {
        for (int x = 0; x < SPAN; x++) {
            vec2 middle = first + vec2(x, y) + 0.5;
            vec2 tent = max(1.0 - abs(middle - texel) * per_radius, 0.0);
            vec4 stored = textureLod(weights, vec3(middle / TILE, tile.x), 0.0);
            sum += tent.x * tent.y * pcf_colour(lumispheres, stored, place, per_texel);
            total += tent.x * tent.y;
        }
    }
    vec3 radiance = (sum.rgb + sum.a * behind) / total + without_shadows(texel, tile.y, direction, position);
    colour = as_baked(radiance);
}
