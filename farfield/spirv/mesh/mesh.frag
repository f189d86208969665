#version 460
#include "fade.glsl"
#include "glass.glsl"
#include "clip.glsl"
#include "light.glsl"
#include "mottle.glsl"

layout(constant_id = 10) const int FADING = 0;
layout(constant_id = 11) const int FACADES = 1;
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

// A frame that affords shadows also affords recesses, rooms, doors, signs and stains.
#define RICH (SHADOWS != 0 && FACADES != 0)

const float RECESS = 0.17, ROOM = 4.0;  // metres behind the wall
const float STREET = 14.0;              // and in front of it

// How much of a pixel lies between two edges, on each axis.
vec2 between(vec2 low, vec2 high, vec2 at, vec2 per_pixel) {
    return clamp((at - low) * per_pixel + 0.5, 0.0, 1.0)
        - clamp((at - high) * per_pixel + 0.5, 0.0, 1.0);
}

float within(vec2 low, vec2 high, vec2 at, vec2 per_pixel) {
    vec2 share = between(low, high, at, per_pixel);
    return share.x * share.y;
}

float noise(vec2 cell) {
    vec2 mixed = fract(cell * vec2(0.1031, 0.0973) + grid.w);
    return fract((mixed.x + mixed.y + 3.7) * (mixed.x * 37.1 + mixed.y * 61.7));
}

// The cells that a direction crosses for each metre that it goes into the wall, or out of it.
vec2 slant(vec3 way) {
    return vec2(dot(across.xyz, way), dot(upward.xyz, way)) / max(abs(dot(normal.xyz, way)), 0.08);
}

// A box behind each window: its ceiling, floor, sides or back, against the glass's mean colour.
vec3 room(vec2 inside, vec2 slope, float luck) {
    vec2 metres = abs(step(0.0, slope) - inside) / max(abs(slope), 1e-4);
    float depth = min(min(metres.x, metres.y), ROOM);
    vec3 level = slope.y > 0.0 ? vec3(2.3, 2.1, 1.7) : vec3(1.3, 0.9, 0.6);
    vec3 tone = depth == ROOM ? vec3(0.7, 0.6, 0.5) : depth == metres.y ? level : vec3(1.5, 1.3, 1.0);
    return tone * (1.25 - 0.15 * depth) * (0.45 + 1.3 * fract(luck * 7.0));
}

// The share of the sky that a pane mirrors over the imagined roofs across the street.
float mirrored_street(vec2 at, vec2 slope) {
    vec2 hit = at + slope * STREET;
    float plot = noise(vec2(floor(hit.x / 4.0), 7.0));
    float over_roofs = clamp(2.0 * (hit.y - 2.0 - 6.0 * plot), 0.0, 1.0);
    return mix(0.2 + 0.3 * fract(plot * 11.0), 1.1, over_roofs);
}

// The paint of a door or a shop's sign.
vec3 trim(float luck) {
    vec3 hue = 0.5 + 0.5 * cos(6.2831853 * (luck + vec3(0.0, 0.3, 0.45)));
    float other = fract(luck * 13.0);
    return other < 0.25 ? vec3(0.025) : 0.015 + hue * hue * vec3(0.2, 0.09, 0.11) * other;
}

// The light and shade of sills and of the cornice, and the dirt that runs down from them.
float mouldings(vec2 at, vec2 inside, vec2 low, vec2 per_pixel, float windowed) {
    vec2 hand = 0.07 * vec2(length(across.xy), upward.z), left = low - hand;
    float right = 1.0 - left.x;
    float sill = within(left, vec2(right, low.y), inside, per_pixel);
    float under = within(left - vec2(0.0, hand.y), vec2(right, left.y), inside, per_pixel);
    float dirt = within(vec2(low.x, 0.0), vec2(1.0 - low.x, left.y), inside, vec2(9.0, per_pixel.y));
    vec2 top = vec2(at.y - grid.y) / hand.y;
    vec2 cornice = between(vec2(0.0, -2.0), vec2(3.5, 0.0), top, vec2(per_pixel.y * hand.y));
    return windowed * (0.3 * sill - 0.45 * under - 0.1 * dirt * inside.y / max(low.y, 0.1))
        + min(grid.y, 1.0) * dot(cornice, vec2(0.18, -0.4));
}

void main() {
    vec2 at = vec2(dot(across, vec4(position, 1.0)), dot(upward, vec4(position, 1.0)));
    // The derivatives are those of the position: `at` is too large to take differences of.
    vec3 dx = dFdx(position), dy = dFdy(position);
    vec2 pixel = abs(vec2(dot(across.xyz, dx), dot(upward.xyz, dx)))
        + abs(vec2(dot(across.xyz, dy), dot(upward.xyz, dy))) + 1e-5;
    vec3 photo = ATLAS != 0 ? texture(atlases, vec3(uv, rest.z)).rgb : vec3(0.0);
    if (is_clipped(position) || (FADING != 0 && faded_out(rest.xy))) discard;

    bool roof = glass.w == 0.0;
    vec2 per_pixel = 1.0 / pixel, cell = floor(at), inside = at - cell;
    // As cells shrink towards two pixels, each axis settles on its mean, and so cannot shimmer.
    vec2 blur = clamp(pixel * 3.3 - 0.75, 0.0, 1.0);
    float sharp = 1.0 - max(blur.x, blur.y), luck = noise(cell);
    float close = RICH && !roof ? clamp(1.5 - 8.0 * max(pixel.x, pixel.y), 0.0, 1.0) : 0.0;
    float shop = grid.z * clamp((1.0 - at.y) * per_pixel.y + 0.5, 0.0, 1.0) * (1.0 - blur.y);
    bool entrance = cell.y == 0.0 && normal.w > 0.3 && grid.x > 1.0
        && cell.x == floor(grid.x * noise(normal.xy));
    float door = entrance ? close * (1.0 - grid.z) : 0.0;
    float width = mix(opening.x, max(opening.x, 0.84), shop);
    vec2 low = vec2(0.5 - 0.5 * width, mix(opening.y, 0.1, shop));
    if (RICH) low = mix(low, vec2(0.5 - 0.55 * length(across.xy), 0.02), door);
    vec2 high = vec2(1.0 - low.x, RICH ? mix(opening.z, 0.74, shop * close) : opening.z);
    vec2 covered = between(low, high, inside, per_pixel)
        + between(low, high, inside + sign(0.5 - inside), per_pixel);
    vec2 gridded = between(vec2(0.0), grid.xy, at, per_pixel);
    covered = mix(covered, high - low, blur) * gridded;
    float window = covered.x * covered.y;

    // The glass lies behind the wall, so the eye sees some of the reveal and the sun misses some.
    vec2 slope = slant(-towards_eye(position)), deep = inside;
    float reveal = 0.0, reveal_light = 0.0, lintel = 1.0, recess = RECESS * rest.w * close;
    if (RICH) {
        deep += slope * recess;
        vec2 spill = vec2(step(0.999, width), 0.0);  // a ribbon has no jambs
        vec2 seen = between(low - spill, high + spill, deep, per_pixel);
        float side = dot(across.xyz, view.sun_direction.xyz) * slope.x < 0.0 ? 0.9 : 0.55;
        reveal = close * window * (1.0 - seen.x * seen.y);
        vec2 sunward = deep + slant(view.sun_direction.xyz) * recess;
        lintel = 1.0 - 0.45 * close * (1.0 - within(low - spill, high + spill, sunward, per_pixel));
        reveal_light = mix(deep.y > 0.5 ? 0.4 : 1.15, side, seen.y);
    }

    // Frames and the bars between panes, as lines along each pane's edges.
    float panes = door > 0.5 ? 1.0 : opening.w;
    vec2 size = (high - low) * vec2(1.0 / panes, 1.0), per_size = 1.0 / size;
    vec2 pane = (deep - low) * per_size, pane_pixels = size * per_pixel;
    vec2 bar = FRAME * vec2(length(across.xy), upward.z) * per_size;
    vec2 clear = 1.0 - between(-bar, bar, fract(pane + 0.5) - 0.5, pane_pixels);
    clear = mix(1.0 - 2.0 * bar, clear, clamp(pane_pixels * 0.4 - 0.8, 0.0, 1.0));
    float glazed = (window - reveal) * clear.x * clear.y;

    float drawn = max(luck - 0.55, 0.0) * 2.0 * (1.0 - shop);
    float blind = clamp((pane.y - 1.0 + drawn) * pane_pixels.y + 0.5, 0.0, 1.0);
    blind *= min(8.0 * drawn, 0.65);
    vec3 behind = glass.rgb;
    if (RICH) behind *= mix(vec3(1.0), room(deep, slope, luck) * (1.0 + shop * vec3(0.9, 0.5, 0.1)), close * rest.w);
    behind = mix(behind, BLIND, rest.w * mix(MEAN_BLIND, blind, sharp));
    if (RICH) behind = mix(behind, trim(fract(grid.w)), door);
    float under_lintel = clamp((pane.y - 0.88) * pane_pixels.y + 0.5, 0.0, 1.0);
    if (!RICH) lintel = 1.0 - 0.6 * sharp * under_lintel * rest.w;
    float slab = between(vec2(-0.025), vec2(0.025), fract(at + 0.5) - 0.5, per_pixel).y;
    float seam = 0.16 * min(grid.x, 1.0) * (1.0 - blur.y) * (slab - 0.05) * (1.0 - 0.6 * close);
    vec3 wall = albedo.rgb * (1.0 - seam) * (1.0 - 0.3 * shop);
    if (RICH) {
        float windowed = gridded.x * gridded.y * (1.0 - shop) * (1.0 - door) * rest.w;
        wall *= 1.0 + close * mouldings(at, inside, low, per_pixel, windowed);
        vec2 board = vec2(fract(at.x / 2.0), inside.y);
        float lettered = within(vec2(0.02, 0.78), vec2(0.98, 0.95), board, per_pixel * vec2(0.5, 1.0));
        wall = mix(wall, trim(noise(floor(at / 2.0))), lettered * shop * close * gridded.x);
    }
    vec3 frame = mix(albedo.rgb, vec3(fract(grid.w) < 0.6 ? 0.62 : 0.12), 0.6 * sharp);
    if (RICH) frame *= lintel;
    vec3 matt = wall * (1.0 - window) + frame * (window - reveal - glazed) + behind * (glazed * lintel);
    if (RICH) matt += albedo.rgb * (reveal * reveal_light);

    float joints = window - (high.x - low.x) * (high.y - low.y);
    float wear = (0.1 + 0.7 * opening.y) * sharp * (luck - 0.5);
    matt = roof ? albedo.rgb * (1.0 + (0.15 + opening.y) * joints + wear) : matt;
    if (RICH) {
        // Stains run down a wall, and pool on a roof.
        vec3 place = position + view.eye.xyz;
        vec2 spot = abs(normal.z) > 0.3 ? place.xy / 4.0 : vec2(place.x + place.y, place.z / 4.0) / 2.0;
        float grain = 0.4 * max(length(dx), length(dy));
        float stain = mottle(spot, grain) + 0.5 * mottle(4.0 * spot, 4.0 * grain);
        matt *= 1.0 + (roof ? 0.3 : 0.12 * min(grid.x, 1.0)) * stain;
    }

    float height = position.z - albedo.w;
    matt *= cleanness(height, normal.w);
    bool textured = ATLAS != 0 && rest.z >= 0.0;
    // A photograph of a wall has its shade in it already.
    float sky = textured ? 1.6 - 0.6 * normal.z : openness(height, normal.w);
    colour = vec4(shade(textured ? photo : matt, normal.xyz, position, sky), 1.0);
    float polish = roof ? 0.0 : glazed * (1.0 + 0.5 * sharp * (fract(luck * 17.0) - 0.5));
    polish *= RICH ? (1.0 - 0.8 * door) * (0.5 + 0.5 * lintel) : lintel;
    if (RICH) polish *= mix(1.0, mirrored_street(at, slope), normal.w > 0.3 ? close : 0.0);
    vec3 shine = polish * mirrored(position, normal.xyz, glass.w) + bounced(matt, normal.w);
    if (OUTPUT == RADIANCE) colour.rgb += shine;
}
