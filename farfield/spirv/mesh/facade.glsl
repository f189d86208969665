// The vertex of a `mesh` node, and the patterns of untextured faces. See catalog/mesh/payload.py.
#ifndef FACADE_GLSL
#define FACADE_GLSL
#include "glass.glsl"

layout(location = 0) in uvec4 stored;   // x, y, z, and the z from which storeys count
layout(location = 1) in vec4 facing;    // the normal, and the style
layout(location = 2) in vec4 paint;     // sRGB, and the height of a storey
layout(location = 3) in uvec4 measures; // u, v, rows, seed
layout(location = 4) in vec4 origin;    // w: the size of a step
layout(location = 5) in vec2 fade_interval;

layout(constant_id = 11) const int FACADES = 1;

const int BARE_WALL = 0, HOUSE = 1, FLATS = 2, RIBBONS = 3, CURTAIN = 4, SHED = 5;
const int FLAT_ROOF = 6, TILES = 7, TEXTURED = 9, RAISED = 16;
const float UNITS_A_METRE = 32.0;

struct Face {
    int pattern;
    vec3 normal;
    vec3 colour;
    vec3 glass;
    float base;      // from the eye
    float shelter;   // how much of the sky its foot loses to the street's other side
    bool shops;
    float bay;       // metres
    float bays;
    float panes;     // in one window
    vec3 opening;    // a window's share of its bay's width; its sill and its head in the storey
    float gloss;
};

float chance(uint salt) {
    return float(measures.w * (40503u + 15926u * salt) >> 4u + salt & 255u) / 255.0;
}

// Selects without indexing an array, which a software driver does a lane at a time.
vec4 by_pattern(int pattern, vec4 house, vec4 flats, vec4 ribbons, vec4 curtain, vec4 shed) {
    return pattern == HOUSE ? house : pattern == FLATS ? flats : pattern == RIBBONS ? ribbons
        : pattern == CURTAIN ? curtain : shed;
}

vec3 vertex_position() { return origin.xyz + origin.w * vec3(stored.xyz); }

Face read_face() {
    Face face;
    int style = int(facing.w * 127.0 + 0.5);
    face.pattern = style & RAISED - 1;
    face.normal = normalize(facing.xyz);
    face.colour = paint.rgb * (paint.rgb * (paint.rgb * 0.305306 + 0.682171) + 0.012523);
    face.base = origin.z + origin.w * float(stored.w);
    bool wall = face.pattern < FLAT_ROOF;
    face.shelter = wall ? (style < RAISED ? SHELTER : 0.2) : 0.0;

    float a = chance(0), b = chance(1), c = chance(2);
    // The bay's width, then `opening`: the least of each, and the most.
    vec4 least = by_pattern(face.pattern, vec4(2.0, 0.42, 0.32, 0.78), vec4(2.5, 0.44, 0.32, 0.78),
        vec4(2.6, 0.74, 0.34, 0.78), vec4(1.5, 0.86, 0.24, 0.96), vec4(4.5, 0.45, 0.58, 0.78));
    vec4 most = by_pattern(face.pattern, vec4(2.7, 0.56, 0.26, 0.82), vec4(3.8, 0.72, 0.22, 0.84),
        vec4(4.6, 1.06, 0.26, 0.86), vec4(2.8, 0.97, 0.10, 0.98), vec4(6.5, 0.80, 0.45, 0.82));
    vec4 chosen = mix(least, most, vec4(a, b, c, c));
    float width = float(measures.y) / UNITS_A_METRE;
    bool windows = FACADES != 0 && wall && face.pattern != BARE_WALL && measures.z > 0u;
    face.bays = windows ? floor(width / chosen.x + 0.25) : 0.0;
    face.bay = min(width / max(face.bays, 1.0), 1.3 * chosen.x) + 1e-3;
    face.opening = vec3(min(chosen.y, 1.0), chosen.zw);
    face.panes = face.pattern == CURTAIN ? 1.0 : max(floor(chosen.x * chosen.y / 0.95 + 0.5), 2.0);
    bool busy = face.pattern > FLATS || a + c > (face.pattern == HOUSE ? 1.3 : 0.7);
    face.shops = busy && style < RAISED && measures.z > 2u;
    vec3 tinted = mix(vec3(0.035, 0.075, 0.125), vec3(0.05, 0.10, 0.105), a) * (0.7 + 0.9 * b);
    face.glass = face.pattern == CURTAIN ? tinted : mix(vec3(0.03, 0.036, 0.042), tinted, 0.45 * c);
    face.gloss = face.pattern == CURTAIN ? 0.2 + 0.2 * c : 0.08 + 0.06 * c;
    return face;
}

#endif
