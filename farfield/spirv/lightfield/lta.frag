#version 460
#include "fade.glsl"
#include "clip.glsl"
#include "lightfield/lightfield.glsl"

layout(location = 0) in vec3 position;
layout(location = 1) in vec2 texel;
layout(location = 2) flat in vec4 tile;
layout(location = 3) in vec3 mean;
layout(location = 4) in mat3x4 colours[MAX_PLANES];
layout(location = 0) out vec4 colour;

void main() {
    vec2 per_texel = 1.0 / vec2(TILE, TILE * float(PLANES));
    vec2 dx = dFdx(texel) * per_texel, dy = dFdy(texel) * per_texel;
    if (is_clipped(position) || (FADING != 0 && faded_out(tile.zw))) discard;
    vec3 direction = towards_eye(position), radiance = mean;
    vec2 place = in_patch(direction);
    if (LOOKUP == BY_PIXEL) {
        vec4 average = lta_patch(0, place, tile.y);
        radiance = average.rgb + average.a * mean;
    }
    // The planes lie above each other in one layer.
    vec2 inside = clamp(texel, 0.5, TILE - 0.5);
    for (int plane = 0; plane < PLANES; plane++) {
        vec3 at = vec3((inside + vec2(0.0, TILE * float(plane))) * per_texel, tile.x);
        vec4 terms = (FINE != 0 ? textureGrad(weights, at, dx, dy) : textureLod(weights, at, 0.0)) - ZERO;
        if (LOOKUP == BY_PIXEL) terms *= lta_patch(1 + plane, place, tile.y);
        radiance += terms * colours[plane];
    }
    colour = as_baked(radiance + without_shadows(texel, tile.y, direction, position));
}
