// The faces of a `mesh` node, and the patterns of untextured ones.
#include "glass.glsl"
#include "mesh/vertex.glsl"

layout(constant_id = 10) const int FACADES = 1;

const int BARE_WALL = 0, HOUSE = 1, FLATS = 2, RIBBONS = 3, CURTAIN = 4, SHED = 5;
const int FLAT_ROOF = 6, TILES = 7, PLAIN_FACE = 8, TEXTURED = 9, RAISED = 16, PITCHED = 32;
const float UNITS_A_METRE = 32.0;

struct Face {
    int pattern;
    vec3 origin;     // of its node
    vec3 corner;     // its first
    vec3 normal;
    vec3 colour;
    vec3 glass;
    float base;      // from the eye
    float shelter;   // how much of the sky its foot loses to the street's other side
    bool shops;
    vec2 measures;   // its vertex's u and v
    float rows;
    float storey;    // metres
    uint seed;
    float bay;       // metres
    float bays;
    float panes;     // in one window
    vec3 opening;    // a window's share of its bay's width; its sill and its head in the storey
    float gloss;
    int pitch;       // the three bytes of a PITCHED top, or 0
};

float chance(uint seed, uint salt) {
    return float(int(seed * (40503u + 15926u * salt) >> 4u + salt & 255u)) * (1.0 / 255.0);
}

// Selects without indexing an array, which a software driver does a lane at a time.
vec4 by_pattern(int pattern, vec4 house, vec4 flats, vec4 ribbons, vec4 curtain, vec4 shed) {
    vec4 chosen = mix(shed, curtain, bvec4(pattern == CURTAIN));
    chosen = mix(chosen, ribbons, bvec4(pattern == RIBBONS));
    return mix(mix(chosen, flats, bvec4(pattern == FLATS)), house, bvec4(pattern == HOUSE));
}

Face read_face(vec4 origin, uint vertex) {
    uvec2 second = vertex_words(vertex, 1u), third = vertex_words(vertex, 2u);
    uint facing = second.x, rest = third.y;
    vec4 place = stored_place(vertex), paint = unorm8(second.y);
    Face face;
    int style = int(facing) >> 24;
    face.pattern = style & RAISED - 1;
    face.origin = origin.xyz;
    face.corner = origin.xyz + origin.w * place.xyz;
    face.normal = normalize(snorm8(facing).xyz);
    face.colour = from_srgb(paint.rgb);
    face.base = origin.z + origin.w * place.w;
    bool wall = face.pattern < FLAT_ROOF;
    face.shelter = wall ? (style < RAISED ? SHELTER : 0.2) : 0.0;
    face.measures = halves(third.x);
    face.rows = halves(rest).x;
    face.storey = paint.w * (255.0 / UNITS_A_METRE);
    face.seed = rest >> 16;
    face.pitch = style >= PITCHED ? nearest(place.w) | int(second.y >> 24 << 16) : 0;

    float a = chance(face.seed, 0), b = chance(face.seed, 1), c = chance(face.seed, 2);
    // The bay's width, then `opening`: the least of each, and the most.
    vec4 least = by_pattern(face.pattern, vec4(2.0, 0.42, 0.32, 0.78), vec4(2.5, 0.44, 0.32, 0.78),
        vec4(2.6, 0.74, 0.34, 0.78), vec4(1.5, 0.86, 0.24, 0.96), vec4(4.5, 0.45, 0.58, 0.78));
    vec4 most = by_pattern(face.pattern, vec4(2.7, 0.56, 0.26, 0.82), vec4(3.8, 0.72, 0.22, 0.84),
        vec4(4.6, 1.06, 0.26, 0.86), vec4(2.8, 0.97, 0.10, 0.98), vec4(6.5, 0.80, 0.45, 0.82));
    vec4 chosen = least + (most - least) * vec4(a, b, c, c);
    float width = face.measures.y / UNITS_A_METRE;
    bool windows = FACADES != 0 && wall && face.pattern != BARE_WALL && face.rows > 0.0;
    face.bays = windows ? floor(width / chosen.x + 0.25) : 0.0;
    face.bay = min(width / max(face.bays, 1.0), 1.3 * chosen.x) + 1e-3;
    face.opening = vec3(min(chosen.y, 1.0), chosen.zw);
    face.panes = face.pattern == CURTAIN ? 1.0 : max(floor(chosen.x * chosen.y * (1.0 / 0.95) + 0.5), 2.0);
    bool busy = face.pattern > FLATS || a + c > (face.pattern == HOUSE ? 1.3 : 0.7);
    face.shops = busy && style < RAISED && face.rows > 2.0;
    vec3 tinted = (vec3(0.035, 0.075, 0.125) + vec3(0.015, 0.025, -0.02) * a) * (0.7 + 0.9 * b);
    const vec3 DARK = vec3(0.03, 0.036, 0.042);
    face.glass = DARK + (tinted - DARK) * (face.pattern == CURTAIN ? 1.0 : 0.45 * c);
    face.gloss = face.pattern == CURTAIN ? 0.2 + 0.2 * c : 0.08 + 0.06 * c;
    return face;
}
