#version 460
#include "fade.glsl"
#include "clip.glsl"
#include "lightfield/lightfield.glsl"

layout(location = 0) in vec3 position;
layout(location = 1) in vec2 texel;
layout(location = 2) flat in vec4 tile;
layout(location = 3) in vec4 mean;
layout(location = 4) in vec4 behind;
layout(location = 5) in vec4 colours[3 * VARYING_PLANES];
layout(location = 0) out vec4 colour;

void main() {
    vec2 per_texel = 1.0 / vec2(TILE, TILE * float(PLANES));
    vec2 dx = dFdx(texel) * per_texel, dy = dFdy(texel) * per_texel;
    if (is_clipped(position) || (FADING != 0 && faded_out(tile.zw))) discard;
    vec3 direction = towards_eye(position), radiance = mean.rgb;
    vec2 place = LOOKUP == BY_PIXEL ? in_patch(direction) : vec2(mean.w, behind.w);
    if (LOOKUP == BY_PIXEL) {
        vec4 average = lta_patch(0, place, tile.y);
        radiance = average.rgb + average.a * behind.rgb;
    }
    // The planes lie above each other in one layer.
    vec2 inside = clamp(texel, 0.5, TILE - 0.5);
    for (int plane = 0; plane < PLANES; plane++) {
        vec3 at = vec3((inside + vec2(0.0, TILE * float(plane))) * per_texel, tile.x);
        vec4 terms = (FINE != 0 ? textureGrad(weights, at, dx, dy) : textureLod(weights, at, 0.0)) - ZERO;
        if (LOOKUP == BY_PIXEL || plane >= VARYING_PLANES) terms *= lta_patch(1 + plane, place, tile.y);
        if (plane < VARYING_PLANES) {
            radiance += terms * mat3x4(colours[3 * plane], colours[3 * plane + 1], colours[3 * plane + 2]);
        } else {
            radiance += terms * lta_colours(plane, vec4(1.0), behind.rgb, tile.y);
        }
    }
    colour = as_baked(radiance + without_shadows(texel, tile.y, direction, position));
}
