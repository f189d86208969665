// Reads the sheets of a `SheetPool`, which is `job.pool_1`. A sheet is named by its first texel.
//
// A software driver calls a function for each texture lookup, at the cost of six of these loads.
#ifndef SHEETS_GLSL
#define SHEETS_GLSL
#include "view.glsl"

int first_texel(float layer, vec2 size) { return nearest(layer) * int(size.x * size.y); }

uint texel_word(int sheet, vec2 size, vec2 place) {
    ivec2 at = whole(clamp(place, vec2(0.0), size - 1.0));
    return job.pool_1.at[sheet + at.y * int(size.x) + at.x];
}

// The four texels around a place, and how far it is from the first to the last.
struct Footprint {
    uvec4 words;
    vec2 share;
};

Footprint footprint(int sheet, vec2 size, vec2 place) {
    place = clamp(place - 0.5, vec2(0.0), size - 1.001);
    ivec2 at = whole(place);
    int upper = sheet + at.y * int(size.x) + at.x, lower = upper + int(size.x);
    Words pool = job.pool_1;
    return Footprint(uvec4(pool.at[upper], pool.at[upper + 1], pool.at[lower], pool.at[lower + 1]), fract(place));
}

// So many bits of each texel, filtered, from 0 to 1.
float field(Footprint around, int first, int bits) {
    vec4 values = vec4(ivec4(around.words >> first) & (1 << bits) - 1);
    vec2 sides = values.xy + (values.zw - values.xy) * around.share.y;
    return (sides.x + (sides.y - sides.x) * around.share.x) * (1.0 / float((1 << bits) - 1));
}

float channel(Footprint around, int index) { return field(around, 8 * index, 8); }

vec3 colour_of(Footprint around) { return vec3(channel(around, 0), channel(around, 1), channel(around, 2)); }

// Of sRGB bytes. Filtering their squares is nearly filtering light.
vec3 light_of(Footprint around) {
    vec4 weights = vec4(1.0 - around.share.x, around.share.x, 1.0 - around.share.x, around.share.x) * vec4(1.0 - around.share.yy, around.share.yy);
    vec3 sum = vec3(0.0);
    [[unroll]] for (int i = 0; i < 4; i++) {
        vec3 texel = unorm8(around.words[i]).rgb;
        sum += texel * texel * weights[i];
    }
    return from_srgb(sqrt(sum));
}

// The filtered alpha of a sheet whose texels are opaque or clear, from one load of what
// render/coverage.py has packed from the word `first` on.
float coverage_at(int first, vec2 size, vec2 place) {
    place = clamp(place - 0.5, vec2(0.0), size - 1.001);
    ivec2 at = whole(place);
    uint eight = job.pool_1.at[first + (at.y >> 3) * int(size.x) + (at.x & -8) + (at.y & 7)];
    vec4 opaque = vec4(ivec4(eight >> 4 * (at.x & 7)) >> ivec4(0, 1, 2, 3) & 1);
    vec2 share = fract(place), sides = opaque.xy + (opaque.zw - opaque.xy) * share.y;
    return sides.x + (sides.y - sides.x) * share.x;
}

// A software driver does without the filter.
float alpha_at(int sheet, vec2 size, vec2 place) {
    return SOFTWARE != 0 ? unorm8(texel_word(sheet, size, place)).a : channel(footprint(sheet, size, place), 3);
}

vec4 rough_texel(int sheet, vec2 size, vec2 place) {
    if (SOFTWARE != 0) return unorm8(texel_word(sheet, size, place));
    Footprint around = footprint(sheet, size, place);
    return vec4(colour_of(around), channel(around, 3));
}

#endif
