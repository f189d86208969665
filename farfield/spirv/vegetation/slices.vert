#version 460
// A far tile's three sets of slices. catalog/vegetation/slices.py has the sheet's layout.
#include "vegetation/vegetation.glsl"

layout(location = 0) in uvec4 vertex;  // the set, the slice, and the corner along and up it
layout(location = 1) in vec4 origin;   // w: the sheet's layer
layout(location = 2) in vec4 measures; // side, margin, top, upright slices in a set
layout(location = 3) in vec4 shares;   // how much of each set is drawn; the crowns' area over the tile's
layout(location = 4) in vec2 fade;

const int SEGMENTS = 8;
const float LEVEL_HEIGHTS[4] = {0.05, 0.25, 0.42, 0.6};

float stored(int index) {
    return height_in(texelFetch(slice_sheets, ivec3(index & 511, 768 + (index >> 9), origin.w), 0));
}

float ground_height(ivec2 at) { return stored(at.y * 9 + at.x); }

void main() {
    float side = measures.x, margin = measures.y, top = measures.z;
    bool level = vertex.x == 2;
    int count = level ? 4 : int(measures.w);
    vec3 middle = origin.xyz + vec3(0.5 * side, 0.5 * side, 0.0);
    // The nearest slice comes first, and hides texels of the others.
    vec3 eye = towards_eye(middle);
    int slice = level || eye[vertex.x] > 0.0 ? count - 1 - int(vertex.y) : int(vertex.y);

    // In cells of the ground's grid. Only the outermost corners reach into the margin.
    vec2 cells = vec2(vertex.z, level ? float(vertex.w) : (slice + 0.5) * SEGMENTS / count);
    vec2 metres = cells * side / SEGMENTS;
    metres += margin * (vec2(equal(cells, vec2(SEGMENTS))) - vec2(equal(cells, vec2(0.0))));
    vec2 inside = (metres + margin) / (side + 2.0 * margin);
    ivec2 before = ivec2(cells), after = ivec2(ceil(cells));
    if (vertex.x == 0) {
        metres = metres.yx;
        before = before.yx;
        after = after.yx;
    }
    float ground = mix(ground_height(before), ground_height(after), fract(cells.y));
    float rows = 512.0 / count;
    float up = vertex.w * stored(81 + ((int(vertex.x) & 1) * 32 + slice) * 9 + int(vertex.z));
    float height = top * (level ? LEVEL_HEIGHTS[slice] : up);
    position = origin.xyz + vec3(metres, ground + height);

    // Half a texel is left out at each edge, where filtering would reach into the next slice.
    vec2 texel = vec2(0.5 + 127.0 * inside.x, 0.5 + (rows - 1.0) * (level ? inside.y : up));
    texel += vec2(128 * (slice / (count / 2)), 256 * vertex.x + rows * (slice % (count / 2)));
    mask = vec4(origin.w, fade.x, mix(fade.x, fade.y, shares[vertex.x]), 0.5);

    // Upright slices hold plants seen from the south, and each is lit as if it faced the eye.
    eye = towards_eye(position);
    vec2 heading = normalize(eye.xy + 1e-6);
    vec2 turn = level ? vec2(1.0, 0.0) : vec2(-heading.y, heading.x);
    pass_on(texel / SLICE_SHEET, eye, vec3(1.0), turn, (level ? 0.9 : 0.12) * top);
    lean = vec4(lean_to_eye(eye, level ? vec3(0.0, 0.0, 1.0) : vec3(heading, 0.0)), level ? 1.0 - 0.8 * exp(-shares.w) : 0.0);
    gl_Position = to_clip(position);
}
