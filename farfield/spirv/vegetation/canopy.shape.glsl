// A canopy tile: a grid with a skirt, whose heights follow the texture in its sheet.
// A vertex is its column and row, from 0 at the skirt. Against the sky the sheet alone would hover, so
// curtains hang from it. Their vertices have a third byte for their axis, from 1, and a fourth at the foot.
#version 460
#define VARYINGS 5
#include "shape.glsl"
#include "vegetation/vegetation.glsl"

const int QUADS = 16;
// Metres: the drop that reaches the ground, and the way on which a level ray passes one crown's place.
const float TALLEST = 25.0, CROWN = 7.0;

int sheet;

// The sheet's last two rows hold floats.
float height_at(ivec2 at) { return Floats(job.pool_1).at[sheet + 128 * 256 + at.y * (QUADS + 1) + at.x]; }

Corner corner_of(Draw draw, uint primitive, uint k) {
    int word = int(job.pool_0.at[vertex_of(draw, primitive, k)]);
    // The side, the quads along it that are drawn, 0 for the sun, and the share of the curtains; the
    // grid's lines around its plants.
    vec4 origin = record_vector(draw.record, ORIGIN), measures = record_vector(draw.record, MEASURES);
    vec4 planted = record_vector(draw.record, EXTENT);
    sheet = first_texel(origin.w, CANOPY_SHEET);
    int stride = nearest(float(QUADS) / measures.y);
    // However few its quads, there is a curtain on each line.
    bvec2 across = equal(ivec2(word >> 16 & 3), ivec2(1, 2));
    bool curtain = any(across);
    ivec2 wanted = ((ivec2(word, word >> 8) & 255) - 1) * mix(ivec2(stride), ivec2(1), across);
    ivec2 at = clamp(clamp(wanted, nearest(planted.xy) * stride, nearest(planted.zw) * stride), 0, QUADS);
    float texel = measures.x / CANOPY_TEXELS, quad = measures.x / QUADS;
    float drop = curtain ? float(word >> 24) * (TALLEST + 2.0 * texel) : at == wanted ? 0.0 : 4.0 * texel;
    vec3 position = origin.xyz + vec3(vec2(at) * quad, height_at(at) - drop);
    ivec2 inner = min(at, QUADS - 1);
    vec2 slope = vec2(height_at(inner + ivec2(1, 0)), height_at(inner + ivec2(0, 1))) - height_at(inner);
    vec3 eye = towards_eye(position), normal = normalize(vec3(-slope, quad));
    Corner corner = corner_at(draw, position + eye * (measures.z > 0.0 ? canopy_step(texel, position) : shadow_step(position, normal)));
    // An orthographic view's depth may begin at the scene's top.
    if (view.forward.w > 0.0) corner.clip.z = min(corner.clip.z, 0.999999);
    corner.uv = clamp((vec2(at) + 0.5 * vec2(across)) * CANOPY_TEXELS / QUADS, 0.5, CANOPY_TEXELS - 0.5);
    vec2 fade = halves(draw.fade) * (1.0 / 65535.0);
    corner.bits = bits_of(vec2(fade.x, curtain ? mix(fade.x, fade.y, measures.w) : fade.y), origin.w);
    if (across.x ? at.x != wanted.x : across.y && at.y != wanted.y) corner.clip = NOWHERE;
    vec4 crowns = record_vector(draw.record, CROWNS);
    float passed = curtain ? quad * (1.0 / CROWN) : crowns_passed(eye, normal, crowns.x);
    corner.extra = vec3(normal.xy, (1.0 + 0.8 * crowns.y) * max(passed - 1.0, 0.0));
    corner.word = uint(nearest(128.0 + 48.0 * crowns.y));
    return corner;
}
