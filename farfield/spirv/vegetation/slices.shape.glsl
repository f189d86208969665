// A far tile's three sets of slices. catalog/vegetation/slices.py has the sheet's layout.
// A vertex is the set, the slice, and the corner along and up it.
#version 460
#define VARYINGS 2
#include "shape.glsl"
#include "vegetation/vegetation.glsl"

const int SEGMENTS = 8;

int sheet;

float stored(int index) { return Floats(job.pool_1).at[sheet + SLICE_HEIGHTS + index]; }

float ground_height(ivec2 at) { return stored(at.y * 9 + at.x); }

Corner corner_of(Draw draw, uint primitive, uint k) {
    int word = int(job.pool_0.at[vertex_of(draw, primitive, k)]);
    ivec4 vertex = ivec4(word, word >> 8, word >> 16, word >> 24) & 255;
    // The side, margin, top and upright slices in a set; how much of each set is drawn, and 1 for the sun.
    vec4 origin = record_vector(draw.record, ORIGIN), measures = record_vector(draw.record, MEASURES);
    vec4 shares = record_vector(draw.record, EXTENT);
    float side = measures.x, margin = measures.y, top = measures.z;
    sheet = first_texel(origin.w, SLICE_SHEET);
    bool level = vertex.x == 2;
    float count = level ? 4.0 : measures.w, per_count = 1.0 / count;
    // The nearest slice comes first, and hides texels of the others.
    vec3 eye = towards_eye(origin.xyz + vec3(0.5 * side, 0.5 * side, 0.0));
    int slice = level || (vertex.x == 0 ? eye.x : eye.y) > 0.0 ? nearest(count) - 1 - vertex.y : vertex.y;

    // Straight slices would stripe a closed wood like a ploughed field.
    vec4 crowns = record_vector(draw.record, CROWNS);
    uint bits = uint(nearest(crowns.w) << 10 | slice << 4 | vertex.z) * 0x9E3779B1u;
    float aside = crowns.z * (float(int((bits ^ bits >> 15) * 0x85EBCA6Bu >> 24)) * (0.98 / 255.0) - 0.49);
    // In cells of the ground's grid. Only the outermost corners reach into the margin.
    vec2 cells = vec2(vertex.z, level ? float(vertex.w) : (slice + 0.5 + aside) * SEGMENTS * per_count);
    vec2 metres = cells * side / SEGMENTS;
    metres += margin * (vec2(equal(cells, vec2(SEGMENTS))) - vec2(equal(cells, vec2(0.0))));
    vec2 inside = (metres + margin) * (1.0 / (side + 2.0 * margin));
    ivec2 before = whole(cells), after = nearest(ceil(cells));
    if (vertex.x == 0) {
        metres = metres.yx;
        before = before.yx;
        after = after.yx;
    }
    float ground = ground_height(before), up = slice == 0 ? 0.05 : slice == 1 ? 0.25 : slice == 2 ? 0.42 : 0.6;
    [[dont_flatten]] if (!level) {
        ground = mix(ground, ground_height(after), fract(cells.y));
        up = vertex.w * stored(81 + (vertex.x * 32 + slice) * 9 + vertex.z);
    }
    vec3 position = origin.xyz + vec3(metres, ground + top * up);
    Corner corner = corner_at(draw, position + eye * (shares.w * shadow_step(position, vec3(0.0, 0.0, 1.0))));
    if (shares.w > 0.0) corner.clip.z = min(corner.clip.z, 0.999999);
    corner.word = uint(nearest(120.0 - 107.0 * crowns.y));  // the alpha threshold

    // Half a texel is left out at each edge, where filtering would reach into the next slice.
    float rows = 512.0 * per_count, column = floor(float(2 * slice + 1) * per_count);
    vec2 texel = vec2(0.5 + 127.0 * inside.x, 0.5 + (rows - 1.0) * (level ? inside.y : up));
    texel += vec2(128.0 * column, 256 * vertex.x + rows * (slice - 0.5 * count * column));
    corner.uv = texel;
    vec2 fade = halves(draw.fade) * (1.0 / 65535.0);
    corner.bits = bits_of(vec2(fade.x, mix(fade.x, fade.y, level ? shares.z : vertex.x == 0 ? shares.x : shares.y)), origin.w);
    return corner;
}
