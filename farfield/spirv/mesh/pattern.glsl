// Every pattern is a grid of cells with a rectangle in each: windows, roofing sheets or tiles.
#include "mesh/facade.glsl"
#include "mottle.glsl"

// A frame that affords shadows also affords recesses, rooms, doors, signs and stains.
#define RICH (SHADOWS != 0 && FACADES != 0)

const float RECESS = 0.17, ROOM = 4.0;  // metres behind the wall
const float STREET = 14.0;              // and in front of it

// Of the face that was read last.
vec4 albedo;    // w: the wall's foot
vec4 normal;    // w: its shelter
vec4 across;    // the plane equations of the cells' two coordinates
vec4 upward;
vec4 opening;   // w: the panes in one
vec4 glass;     // w: its gloss; 0 for a roof
vec4 grid;      // columns, rows, whether it has shops, seed
float blinds;   // how many
float per_bay;

void lay_out(Face face) {
    albedo = vec4(face.colour, face.base);
    normal = vec4(face.normal, face.shelter);
    vec3 level = vec3(-face.normal.y, face.normal.x, 0.0) * inversesqrt(dot(face.normal.xy, face.normal.xy) + 1e-12);
    float margin = 0.5 * (face.measures.y / UNITS_A_METRE - face.bays * face.bay);
    float from_left = face.measures.x / UNITS_A_METRE - margin;
    across = vec4(level, from_left - dot(level, face.corner)) * (1.0 / face.bay);
    upward = vec4(0.0, 0.0, 1.0, -face.base) * (1.0 / max(face.storey, 1e-3));
    opening = vec4(face.opening, face.panes);
    glass = vec4(face.glass, face.gloss);
    grid = vec4(face.bays, face.rows, face.shops, chance(face.seed, 3) * 97.0);
    [[dont_flatten]] if (FACADES != 0 && (face.pattern == FLAT_ROOF || face.pattern == TILES)) {
        float angle = face.measures.y * (6.2831853 / 65535.0);
        vec3 along = face.pattern == TILES ? level : vec3(cos(angle), sin(angle), 0.0);
        vec2 sheet = vec2(1.1 + chance(face.seed, 0), 3.0 + 5.0 * chance(face.seed, 1));
        vec2 per_cell = 1.0 / (face.pattern == TILES ? vec2(0.26, 0.36) : sheet);
        vec3 up = cross(face.normal, along);
        across = vec4(along, -dot(along, face.origin)) * per_cell.x + vec4(0.0, 0.0, 0.0, 4096.0);
        upward = vec4(up, -dot(up, face.origin)) * per_cell.y + vec4(0.0, 0.0, 0.0, 4096.0);
        opening = face.pattern == TILES ? vec4(0.9, 0.2, 1.0, 1.0) : vec4(0.95, 0.0, 0.98, 1.0);
        glass = vec4(0.0);
        grid.xyz = vec3(8192.0, 8192.0, 0.0);
    }
    blinds = face.pattern == CURTAIN ? 0.3 : 1.0;
    per_bay = length(across.xy);
}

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
    return vec2(dot(across.xyz, way), dot(upward.xyz, way)) * (1.0 / max(abs(dot(normal.xyz, way)), 0.08));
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
    vec2 hand = 0.07 * vec2(per_bay, upward.z), left = low - hand;
    float right = 1.0 - left.x;
    float sill = within(left, vec2(right, low.y), inside, per_pixel);
    float under = within(left - vec2(0.0, hand.y), vec2(right, left.y), inside, per_pixel);
    float dirt = within(vec2(low.x, 0.0), vec2(1.0 - low.x, left.y), inside, vec2(9.0, per_pixel.y));
    vec2 top = vec2((at.y - grid.y) / hand.y);
    vec2 cornice = between(vec2(0.0, -2.0), vec2(3.5, 0.0), top, vec2(per_pixel.y * hand.y));
    return windowed * (0.3 * sill - 0.45 * under - 0.1 * dirt * inside.y / max(low.y, 0.1))
        + min(grid.y, 1.0) * dot(cornice, vec2(0.18, -0.4));
}

// Where a pixel is in the grid.
struct Cell {
    vec2 at;
    vec2 inside;
    vec2 per_pixel;
    vec2 blur;     // as cells shrink towards two pixels, each axis settles on its mean
    float sharp;
    float luck;
    float close;   // how much of a rich wall's detail shows
    float shop;
    float door;
    vec2 low;      // of its rectangle
    vec2 high;
    vec2 gridded;
    float window;  // the share of the pixel in a rectangle
};

Cell cell_at(vec3 position, vec3 dx, vec3 dy) {
    Cell c;
    c.at = vec2(dot(across, vec4(position, 1.0)), dot(upward, vec4(position, 1.0)));
    vec2 pixel = abs(vec2(dot(across.xyz, dx), dot(upward.xyz, dx))) + abs(vec2(dot(across.xyz, dy), dot(upward.xyz, dy))) + 1e-5;
    vec2 cell = floor(c.at);
    c.per_pixel = 1.0 / pixel;
    c.inside = c.at - cell;
    c.blur = clamp(pixel * 3.3 - 0.75, 0.0, 1.0);
    c.sharp = 1.0 - max(c.blur.x, c.blur.y);
    c.luck = noise(cell);
    c.close = RICH && glass.w != 0.0 ? clamp(1.5 - 8.0 * max(pixel.x, pixel.y), 0.0, 1.0) : 0.0;
    c.shop = grid.z * clamp((1.0 - c.at.y) * c.per_pixel.y + 0.5, 0.0, 1.0) * (1.0 - c.blur.y);
    c.door = 0.0;
    c.low = vec2(0.5 - 0.5 * mix(opening.x, max(opening.x, 0.84), c.shop), mix(opening.y, 0.1, c.shop));
    [[dont_flatten]] if (cell.y == 0.0 && c.close > 0.0) {
        bool entrance = normal.w > 0.3 && grid.x > 1.0 && cell.x == floor(grid.x * noise(normal.xy));
        c.door = entrance ? c.close * (1.0 - grid.z) : 0.0;
        c.low = mix(c.low, vec2(0.5 - 0.55 * per_bay, 0.02), c.door);
    }
    c.high = vec2(1.0 - c.low.x, mix(opening.z, 0.74, c.shop * c.close));
    vec2 beside = c.inside + mix(vec2(-1.0), vec2(1.0), lessThan(c.inside, vec2(0.5)));
    vec2 covered = between(c.low, c.high, c.inside, c.per_pixel) + between(c.low, c.high, beside, c.per_pixel);
    c.gridded = between(vec2(0.0), grid.xy, c.at, c.per_pixel);
    covered = mix(covered, c.high - c.low, c.blur) * c.gridded;
    c.window = covered.x * covered.y;
    return c;
}

vec3 roof_colour(Cell c) {
    float joints = c.window - (c.high.x - c.low.x) * (c.high.y - c.low.y);
    return albedo.rgb * (1.0 + (0.15 + opening.y) * joints + (0.1 + 0.7 * opening.y) * c.sharp * (c.luck - 0.5));
}

// Between the windows.
vec3 masonry(Cell c) {
    float slab = between(vec2(-0.025), vec2(0.025), fract(c.at + 0.5) - 0.5, c.per_pixel).y;
    float seam = 0.16 * min(grid.x, 1.0) * (1.0 - c.blur.y) * (slab - 0.05) * (1.0 - 0.6 * c.close);
    vec3 wall = albedo.rgb * ((1.0 - seam) * (1.0 - 0.3 * c.shop));
    [[dont_flatten]] if (c.close > 0.0) {
        float windowed = c.gridded.x * c.gridded.y * (1.0 - c.shop) * (1.0 - c.door) * blinds;
        wall *= 1.0 + c.close * mouldings(c.at, c.inside, c.low, c.per_pixel, windowed);
        [[dont_flatten]] if (c.shop > 0.0) {
            vec2 board = vec2(fract(c.at.x / 2.0), c.inside.y);
            float lettered = within(vec2(0.02, 0.78), vec2(0.98, 0.95), board, c.per_pixel * vec2(0.5, 1.0));
            wall = mix(wall, trim(noise(floor(c.at / 2.0))), lettered * c.shop * c.close * c.gridded.x);
        }
    }
    return wall;
}

// A window's part of a pixel's colour; and in w, how much of the pixel mirrors.
vec4 glazing(Cell c, vec3 to_eye) {
    // The glass lies behind the wall, so the eye sees some of the reveal and the sun misses some.
    vec2 deep = c.inside;
    vec3 behind = glass.rgb;
    float reveal = 0.0, reveal_light = 0.0, lintel = 1.0, street = 1.0;
    [[dont_flatten]] if (c.close > 0.0) {
        vec2 slope = slant(-to_eye);
        float recess = RECESS * blinds * c.close;
        deep += slope * recess;
        vec2 spill = vec2(step(0.999, opening.x), 0.0);  // a ribbon has no jambs
        vec2 seen = between(c.low - spill, c.high + spill, deep, c.per_pixel);
        float side = dot(across.xyz, view.sun_direction.xyz) * slope.x < 0.0 ? 0.9 : 0.55;
        reveal = c.close * c.window * (1.0 - seen.x * seen.y);
        vec2 sunward = deep + slant(view.sun_direction.xyz) * recess;
        lintel = 1.0 - 0.45 * c.close * (1.0 - within(c.low - spill, c.high + spill, sunward, c.per_pixel));
        reveal_light = mix(deep.y > 0.5 ? 0.4 : 1.15, side, seen.y);
        behind *= mix(vec3(1.0), room(deep, slope, c.luck) * (1.0 + c.shop * vec3(0.9, 0.5, 0.1)), c.close * blinds);
        street = mix(1.0, mirrored_street(c.at, slope), normal.w > 0.3 ? c.close : 0.0);
    }

    // Frames and the bars between panes, as lines along each pane's edges.
    vec2 extent = c.high - c.low, per_size = vec2(c.door > 0.5 ? 1.0 : opening.w, 1.0) / extent;
    vec2 pane = (deep - c.low) * per_size, pane_pixels = vec2(c.per_pixel.x / per_size.x, c.per_pixel.y * extent.y);
    vec2 bar = FRAME * vec2(per_bay, upward.z) * per_size;
    vec2 clear = 1.0 - between(-bar, bar, fract(pane + 0.5) - 0.5, pane_pixels);
    clear = mix(1.0 - 2.0 * bar, clear, clamp(pane_pixels * 0.4 - 0.8, 0.0, 1.0));
    float glazed = (c.window - reveal) * clear.x * clear.y;

    float drawn = max(c.luck - 0.55, 0.0) * 2.0 * (1.0 - c.shop);
    float blind = clamp((pane.y - 1.0 + drawn) * pane_pixels.y + 0.5, 0.0, 1.0) * min(8.0 * drawn, 0.65);
    behind = mix(behind, BLIND, blinds * mix(MEAN_BLIND, blind, c.sharp));
    [[dont_flatten]] if (c.door > 0.0) behind = mix(behind, trim(fract(grid.w)), c.door);
    if (!RICH) lintel = 1.0 - 0.6 * c.sharp * clamp((pane.y - 0.88) * pane_pixels.y + 0.5, 0.0, 1.0) * blinds;
    vec3 frame = mix(albedo.rgb, vec3(fract(grid.w) < 0.6 ? 0.62 : 0.12), 0.6 * c.sharp) * (RICH ? lintel : 1.0);
    vec3 colour = frame * (c.window - reveal - glazed) + behind * (glazed * lintel) + albedo.rgb * (reveal * reveal_light);
    float polish = glazed * (1.0 + 0.5 * c.sharp * (fract(c.luck * 17.0) - 0.5)) * street;
    return vec4(colour, polish * (RICH ? (1.0 - 0.8 * c.door) * (0.5 + 0.5 * lintel) : lintel));
}

// Stains run down a wall, and pool on a roof.
float stained(vec3 position, float grain) {
    vec3 place = position + view.eye.xyz;
    vec2 spot = abs(normal.z) > 0.3 ? place.xy / 4.0 : vec2(place.x + place.y, place.z / 4.0) / 2.0;
    float stain = mottle(spot, grain) + 0.5 * mottle(4.0 * spot, 4.0 * grain);
    return 1.0 + (glass.w == 0.0 ? 0.3 : 0.12 * min(grid.x, 1.0)) * stain;
}

Surface patterned(Pixel pixel, vec3 dx, vec3 dy) {
    Cell c = cell_at(pixel.position, dx, dy);
    vec4 colour = vec4(0.0);
    [[dont_flatten]] if (glass.w == 0.0) {
        colour.rgb = roof_colour(c);
    } else {
        [[dont_flatten]] if (c.window < 1.0) colour.rgb = masonry(c) * (1.0 - c.window);
        [[dont_flatten]] if (c.window > 0.0) colour += glazing(c, pixel.to_eye);
    }
    if (RICH) colour.rgb *= stained(pixel.position, 0.4 * sqrt(max(dot(dx, dx), dot(dy, dy))));
    float height = pixel.position.z - albedo.w;
    Surface surface = matt(colour.rgb * cleanness(height, normal.w), normal.xyz, openness(height, normal.w));
    surface.shine = colour.w * mirrored(pixel.to_eye, normal.xyz, glass.w) + bounced(surface.albedo, normal.w);
    return surface;
}
