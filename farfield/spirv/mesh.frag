#version 460
#include "fade.glsl"
#include "glass.glsl"
#include "hiding.glsl"
#include "light.glsl"

layout(constant_id = 10) const int FADING = 0;
layout(constant_id = 12) const int ATLAS = 0;

layout(set = 1, binding = 0) uniform sampler2DArray atlases;

layout(location = 0) in vec3 position;
layout(location = 1) flat in vec4 albedo;
layout(location = 2) flat in vec4 normal;
layout(location = 3) flat in vec4 across;
layout(location = 4) flat in vec4 upward;
layout(location = 5) flat in vec4 opening;
layout(location = 6) flat in vec4 glass;
layout(location = 7) flat in vec4 grid;
layout(location = 8) flat in vec4 rest;
layout(location = 9) in vec2 uv;
layout(location = 0) out vec4 colour;

// How much of a pixel lies between two edges, on each axis.
vec2 between(vec2 low, vec2 high, vec2 at, vec2 per_pixel) {
    return clamp((at - low) * per_pixel + 0.5, 0.0, 1.0)
        - clamp((at - high) * per_pixel + 0.5, 0.0, 1.0);
}

float noise(vec2 cell) {
    vec2 mixed = fract(cell * vec2(0.1031, 0.0973) + grid.w);
    return fract((mixed.x + mixed.y + 3.7) * (mixed.x * 37.1 + mixed.y * 61.7));
}

void main() {
    vec2 at = vec2(dot(across, vec4(position, 1.0)), dot(upward, vec4(position, 1.0)));
    // The derivatives are those of the position: `at` is too large to take differences of.
    vec3 dx = dFdx(position), dy = dFdy(position);
    vec2 pixel = abs(vec2(dot(across.xyz, dx), dot(upward.xyz, dx)))
        + abs(vec2(dot(across.xyz, dy), dot(upward.xyz, dy))) + 1e-5;
    vec3 photo = ATLAS != 0 ? texture(atlases, vec3(uv, rest.z)).rgb : vec3(0.0);
    if (is_hidden(position) || (FADING != 0 && faded_out(rest.xy))) discard;

    vec2 per_pixel = 1.0 / pixel, cell = floor(at), inside = at - cell;
    // As cells shrink towards two pixels, each axis settles on its mean, and so cannot shimmer.
    vec2 blur = clamp(pixel * 3.3 - 0.75, 0.0, 1.0);
    float sharp = 1.0 - max(blur.x, blur.y);
    float shop = grid.z * clamp((1.0 - at.y) * per_pixel.y + 0.5, 0.0, 1.0) * (1.0 - blur.y);
    float width = mix(opening.x, max(opening.x, 0.84), shop);
    vec2 low = vec2(0.5 - 0.5 * width, mix(opening.y, 0.1, shop));
    vec2 high = vec2(1.0 - low.x, opening.z);
    vec2 covered = between(low, high, inside, per_pixel)
        + between(low, high, inside + sign(0.5 - inside), per_pixel);
    covered = mix(covered, high - low, blur) * between(vec2(0.0), grid.xy, at, per_pixel);
    float window = covered.x * covered.y, luck = noise(cell);

    // Frames and the bars between panes, as lines along each pane's edges.
    vec2 size = (high - low) / vec2(opening.w, 1.0), pane = (inside - low) / size;
    vec2 bar = FRAME * vec2(length(across.xy), upward.z) / size, pane_pixels = size * per_pixel;
    vec2 clear = 1.0 - between(-bar, bar, fract(pane + 0.5) - 0.5, pane_pixels);
    clear = mix(1.0 - 2.0 * bar, clear, clamp(pane_pixels * 0.4 - 0.8, 0.0, 1.0));
    float glazed = window * clear.x * clear.y;

    float drawn = max(luck - 0.55, 0.0) * 2.0 * (1.0 - shop);
    float blind = clamp((pane.y - 1.0 + drawn) * pane_pixels.y + 0.5, 0.0, 1.0);
    blind *= min(8.0 * drawn, 0.65);
    vec3 behind = mix(glass.rgb, BLIND, rest.w * mix(MEAN_BLIND, blind, sharp));
    float under_lintel = clamp((pane.y - 0.88) * pane_pixels.y + 0.5, 0.0, 1.0);
    float lintel = 1.0 - 0.6 * sharp * under_lintel * rest.w;
    float slab = between(vec2(-0.025), vec2(0.025), fract(at + 0.5) - 0.5, per_pixel).y;
    float seam = 0.16 * min(grid.x, 1.0) * (1.0 - blur.y) * (slab - 0.05);
    vec3 wall = albedo.rgb * (1.0 - seam) * (1.0 - 0.3 * shop);
    vec3 frame = mix(albedo.rgb, vec3(fract(grid.w) < 0.6 ? 0.62 : 0.12), 0.6 * sharp);
    vec3 matt = wall * (1.0 - window) + frame * (window - glazed) + behind * (glazed * lintel);

    bool roof = glass.w == 0.0;
    float joints = window - (high.x - low.x) * (high.y - low.y);
    float wear = (0.1 + 0.7 * opening.y) * sharp * (luck - 0.5);
    matt = roof ? albedo.rgb * (1.0 + (0.15 + opening.y) * joints + wear) : matt;

    float height = position.z - albedo.w;
    matt *= cleanness(height, normal.w);
    bool textured = ATLAS != 0 && rest.z >= 0.0;
    // A photograph of a wall has its shade in it already.
    float sky = textured ? 1.6 - 0.6 * normal.z : openness(height, normal.w);
    colour = vec4(shade(textured ? photo : matt, normal.xyz, position, sky), 1.0);
    float polish = roof ? 0.0 : glazed * lintel * (1.0 + 0.5 * sharp * (fract(luck * 17.0) - 0.5));
    vec3 shine = polish * mirrored(position, normal.xyz, glass.w) + bounced(matt, normal.w);
    if (OUTPUT == RADIANCE) colour.rgb += shine;
}
