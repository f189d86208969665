// Billboards, slices and canopy: a texel of colour, and one of the normal and the share of leaf.
#version 460
#include "surface.glsl"
#include "vegetation/foliage.glsl"

layout(constant_id = 10) const int LEVEL = BILLBOARDS;

// The surfaces that an eye sees in a crown face it, and a texture's faced its own plane's normal.
vec3 leaning(vec4 second, vec2 turn, vec3 to_eye, vec3 plane_normal) {
    vec3 stored = second.xyz * 2.0 - 1.0;
    return vec3(turned(stored.xy, turn), stored.z) + 0.55 * (to_eye - plane_normal);
}

vec2 place_of(uint word) { return vec2(ivec2(word, word >> 13) & 8191) * (1.0 / 8191.0); }

// Flat sheets have no crowns to shade each other. Seen from the sun or from low, none shows.
float sunlit(vec3 to_eye, float crowding) {
    float unseen = min(1.3 * sqrt(max(1.0 - dot(to_eye, view.sun_direction.xyz), 0.0)), 0.72) * (0.6 + 0.75 * abs(to_eye.z));
    return 1.0 - crowding * min(unseen, 0.85);
}

Surface billboard(Pixel pixel) {
    uint look = record_word(pixel.record, 10u);
    vec3 at = vec3(place_of(pixel.word), int(look >> 24 << 1));
    float level = float(int(pixel.word >> 26)) / 8.0, angle = unorm8(record_word(pixel.record, 11u)).x * (6.2831853 * 255.0 / 256.0);
    // A software driver pays for each texel, and normals can do without filtering.
    int mip = nearest(level), side = int(ATLAS_SIDE) >> mip;
    vec4 second = SOFTWARE != 0 ? texelFetch(atlases, ivec3(min(whole(at.xy * float(side)), side - 1), (look >> 24 << 1) + 1u), mip)
        : textureLod(atlases, at + vec3(0.0, 0.0, 1.0), level);
    vec3 normal = leaning(second, vec2(cos(angle), sin(angle)), pixel.to_eye, snorm8(record_word(pixel.record, 9u)).xyz);
    float own = OWN_SHADE * record_vector(pixel.record, 1u).w;
    return foliage(textureLod(atlases, at, level).rgb, 2.0 * unorm8(look).rgb, normal, second.w, own);
}

uint tile = ~0u;
int sheet;
float reach, crowding;

Surface slice(Pixel pixel) {
    [[dont_flatten]] if (pixel.record != tile) {
        tile = pixel.record;
        sheet = first_texel(record_vector(tile, ORIGIN).w, SLICE_SHEET);
        reach = record_vector(tile, MEASURES).z;
        crowding = 1.0 - 0.8 * exp(-record_vector(tile, EXTENT).w);
    }
    vec2 at = place_of(pixel.word) * SLICE_TEXELS;
    bool level = at.y > 512.0;
    // Upright slices hold plants seen from the south, and each is lit as if it faced the eye.
    vec2 heading = normalize(pixel.to_eye.xy + 1e-6);
    Footprint around = footprint(sheet, SLICE_TEXELS, at);
    vec3 root = vec3(field(around, 0, 6), field(around, 6, 7), field(around, 13, 6));
    vec4 second = vec4(field(around, 19, 4), field(around, 23, 4), field(around, 27, 3), field(around, 30, 2));
    vec3 normal = leaning(second, level ? vec2(1.0, 0.0) : vec2(-heading.y, heading.x), pixel.to_eye, level ? UP : vec3(heading, 0.0));
    Surface surface = foliage(root, vec3(1.0), normal, second.w, (level ? 0.9 : 0.12) * reach);
    surface.sunlit = sunlit(pixel.to_eye, level ? crowding : 0.0);
    return surface;
}

Surface canopy(Pixel pixel) {
    [[dont_flatten]] if (pixel.record != tile) {
        tile = pixel.record;
        sheet = first_texel(record_vector(tile, ORIGIN).w, CANOPY_SHEET);
        reach = record_vector(tile, MEASURES).x / CANOPY_TEXELS;
    }
    vec2 at = vec2(ivec2(pixel.word, pixel.word >> 11) & 2047) / 16.0;
    vec4 second = rough_texel(sheet, CANOPY_SHEET, at + vec2(CANOPY_TEXELS, 0.0));
    vec3 normal = leaning(second, vec2(1.0, 0.0), pixel.to_eye, UP);
    vec2 tilt = vec2((ivec2(pixel.word >> 22, pixel.word >> 27) & 31) - 15) * (1.0 / 15.0);
    normal.xy += 0.5 * tilt;
    // From the side a closed forest shows its bright tops, and an open one its dark flanks.
    float tint = 1.0 + (1.0 - abs(pixel.to_eye.z)) * mix(-0.3, 0.25, second.w * second.w);
    Surface surface = foliage(colour_of(footprint(sheet, CANOPY_SHEET, at)), vec3(tint), normal, 1.0, 8.0 + 2.5 * reach);
    surface.sunlit = sunlit(pixel.to_eye, 0.2 + 0.8 * second.w);
    surface.shadow_shift -= pixel.to_eye * canopy_step(reach, pixel.position);
    // The caster is a coarser sheet, which bridges this one's hollows.
    vec3 slope = vec3(tilt, sqrt(max(1.0 - dot(tilt, tilt), 0.0)));
    surface.shadow_bias = clearance(slope, 6.0);
    // So great a bias would also clear the hill whose far side this is.
    surface.sunlit *= ramp(-0.1, 0.1, dot(slope, view.sun_direction.xyz));
    return surface;
}

Surface surface_of(Pixel pixel) {
    Surface surface;
    if (LEVEL == BILLBOARDS) surface = billboard(pixel);
    else if (LEVEL == SLICES) surface = slice(pixel);
    else surface = canopy(pixel);
    // A short normal is the mean of leaves that face many ways.
    surface.scatter = (LEVEL == BILLBOARDS ? 0.22 : 0.36) * max(1.0 - dot(surface.normal, surface.normal), 0.0);
    return surface;
}
