// Billboards, slices and canopy: a texel of colour, and one of the normal and the share of leaf.
#version 460
#include "flecks.glsl"
#include "surface.glsl"
#include "vegetation/foliage.glsl"
#include "vegetation/matching.glsl"
#include "vegetation/stand.glsl"

layout(constant_id = 10) const int LEVEL = BILLBOARDS;

// The surfaces that an eye sees in a crown face it, and a texture's faced its own plane's normal.
vec3 leaning(vec4 second, vec2 turn, vec3 aside) {
    vec3 stored = second.xyz * 2.0 - 1.0;
    return vec3(turned(stored.xy, turn), stored.z) + aside;
}

vec2 place_of(uint word) { return vec2(ivec2(word, word >> 13) & 8191) * (1.0 / 8191.0); }

// Metres towards the sun within which a billboard takes no shadow. It lies deeper in its cluster than the
// leaves that it shows, most of all from above, and the coarser a page, the flatter are its casters.
float own_shade(Pixel pixel, vec3 plane, float crown) {
    float steep = pixel.to_eye.z * pixel.to_eye.z, texel = page_place(pixel.position).texel;
    float thickness = 25.5 * unorm8(record_word(pixel.record, 9u)).w;
    vec2 coarse = texel < 0.2 ? vec2(0.0) : texel < 0.4 ? vec2(0.061, -0.36) : vec2(1.0, 0.69);
    float buried = thickness * (0.44 - 0.44 * steep + 1.49 * plane.z * plane.z) * (1.0 + 2.47 * (0.6 - view.sun_direction.z));
    return crown * (0.55 + mix(coarse.x, coarse.y, steep)) + buried;
}

Surface billboard(Pixel pixel) {
    uint look = record_word(pixel.record, 10u);
    vec3 at = vec3(place_of(pixel.word), int(look >> 24 << 1));
    float level = float(int(pixel.word >> 26)) / 8.0, angle = unorm8(record_word(pixel.record, 11u)).x * (6.2831853 * 255.0 / 256.0);
    // A software driver pays for each texel, and normals can do without filtering.
    int mip = nearest(level), side = int(ATLAS_SIDE) >> mip;
    vec4 second = SOFTWARE != 0 ? texelFetch(atlases, ivec3(min(whole(at.xy * float(side)), side - 1), (look >> 24 << 1) + 1u), mip)
        : textureLod(atlases, at + vec3(0.0, 0.0, 1.0), level);
    vec3 plane = snorm8(record_word(pixel.record, 9u)).xyz;
    vec3 normal = leaning(second, vec2(cos(angle), sin(angle)), 0.66 * (pixel.to_eye - plane) + 0.03 * UP);
    // Only where plants are few are they drawn one by one under the shadow of a canopy.
    flecks_from = 0.75;
    vec3 tint = unorm8(look).rgb * 1.88;
    // See `BILLBOARD` in render/vegetation/plant_levels.py.
    vec4 crown = 255.0 * unorm8(record_word(pixel.record, 7u));
    float radius = crown.x * crown.x * (1.0 / 1024.0);
    Surface surface = foliage(textureLod(atlases, at, level).rgb, tint, normal, second.w, SHADOWS != 0 ? own_shade(pixel, plane, radius) : 0.0);
    surface.scatter = 0.2 * spread_of(normal);
    surface.sunlit = 0.01 * crown.y;
    return surface;
}

uint tile = ~0u;
int sheet;
vec3 origin;
float reach, per_cell, slenderness;

vec3 slope_of(vec2 tilt) { return vec3(tilt, sqrt(max(1.0 - dot(tilt, tilt), 0.0))); }

Surface slice(Pixel pixel) {
    [[dont_flatten]] if (pixel.record != tile) {
        tile = pixel.record;
        vec4 corner = record_vector(tile, ORIGIN), measures = record_vector(tile, MEASURES);
        sheet = first_texel(corner.w, SLICE_SHEET);
        origin = vec3(corner.xy, measures.w * (1.0 / 512.0));
        per_cell = 8.0 / measures.x;
        reach = measures.z;
        slenderness = record_vector(tile, CROWNS).x;
        read_gains(tile);
    }
    vec2 at = place_of(pixel.word) * SLICE_TEXELS;
    bool level = at.y > 512.0;
    // Upright slices hold plants seen from the south, and each is lit as if it faced the eye.
    vec2 heading = normalize(pixel.to_eye.xy + 1e-6);
    Footprint around = footprint(sheet, SLICE_TEXELS, at);
    vec3 root = vec3(field(around, 0, 6), field(around, 6, 7), field(around, 13, 6));
    vec4 second = vec4(field(around, 19, 4), field(around, 23, 4), field(around, 27, 3), field(around, 30, 2));
    // See `stands` in catalog/vegetation/slices.py.
    vec2 cells = clamp((pixel.position.xy - origin.xy) * per_cell, 0.0, 7.99);
    ivec2 cell = whole(cells);
    vec4 fields = vec4(ivec4(int(Floats(job.pool_1).at[sheet + SLICE_STANDS + 8 * cell.y + cell.x])) >> ivec4(0, 6, 12, 18) & 63) * (1.0 / 62.0);
    float below = max(1.0 - fract(at.y * origin.z) / max(fields.y, 0.01), 0.0);
    Stand stand = Stand(fields.x, slope_of(2.0 * fields.zw - 1.0), level ? 1.0 : 0.15 + 2.0 * below, slenderness);

    vec3 aside = LEAN * (pixel.to_eye - (level ? UP : vec3(heading, 0.0)));
    vec3 normal = leaning(second, level ? vec2(1.0, 0.0) : vec2(-heading.y, heading.x), aside);
    Surface surface = stand_foliage(stand, root, normal, second.w, pixel.to_eye);
    surface.shadow_shift = view.sun_direction.xyz * (0.1 * reach);
    match(surface, 0.125 * cells, stand.slope, pixel.to_eye);
    return surface;
}

Surface canopy(Pixel pixel) {
    [[dont_flatten]] if (pixel.record != tile) {
        tile = pixel.record;
        sheet = first_texel(record_vector(tile, ORIGIN).w, CANOPY_SHEET);
        reach = record_vector(tile, MEASURES).x / CANOPY_TEXELS;
        slenderness = record_vector(tile, CROWNS).x;
        read_gains(tile);
    }
    vec2 at = vec2(ivec2(pixel.word, pixel.word >> 11) & 2047) / 16.0;
    vec4 second = rough_texel(sheet, CANOPY_SHEET, at + vec2(CANOPY_TEXELS, 0.0));
    vec2 tilt = vec2((ivec2(pixel.word >> 22, pixel.word >> 27) & 31) - 15) * (1.0 / 15.0);
    vec3 normal = leaning(second, vec2(1.0, 0.0), LEAN * (pixel.to_eye - UP) + vec3(0.5 * tilt, 0.0));
    vec3 root = colour_of(footprint(sheet, CANOPY_SHEET, at));
    Stand stand = Stand(second.w, slope_of(tilt), 1.0, slenderness);
    Surface surface = stand_foliage(stand, root, normal, 1.0, pixel.to_eye);
    // From the side a closed forest shows its bright tops, and an open one its dark flanks.
    if (SHADOWS == 0) surface.albedo *= 1.0 + (1.0 - abs(pixel.to_eye.z)) * mix(-0.3, 0.25, second.w * second.w);
    surface.shadow_shift = -pixel.to_eye * canopy_step(reach, pixel.position);
    match(surface, at * (1.0 / CANOPY_TEXELS), stand.slope, pixel.to_eye);
    return surface;
}

Surface surface_of(Pixel pixel) {
    if (LEVEL == BILLBOARDS) return billboard(pixel);
    return LEVEL == SLICES ? slice(pixel) : canopy(pixel);
}
