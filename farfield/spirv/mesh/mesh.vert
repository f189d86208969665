#version 460
// Every pattern is a grid of cells with a rectangle in each: windows, roofing sheets or tiles.
#include "mesh/facade.glsl"

layout(location = 6) in uvec4 layers;  // of the node's atlas in the pool, two in each

layout(constant_id = 12) const int ATLAS = 0;

layout(location = 0) out vec3 position;
layout(location = 1) flat out vec4 albedo;   // w: the wall's foot
layout(location = 2) flat out vec4 normal;   // w: its shelter
layout(location = 3) flat out vec4 across;   // the plane equations of the cells' two coordinates
layout(location = 4) flat out vec4 upward;
layout(location = 5) flat out vec4 opening;  // w: the panes in one
layout(location = 6) flat out vec4 glass;    // w: its gloss; 0 for a roof
layout(location = 7) flat out vec4 grid;     // columns, rows, whether it has shops, seed
layout(location = 8) flat out vec4 rest;     // the fade, the atlas layer or -1, how many blinds
layout(location = 9) out vec2 uv;
invariant gl_Position;

void main() {
    position = vertex_position();
    Face face = read_face();
    albedo = vec4(face.colour, face.base);
    normal = vec4(face.normal, face.shelter);
    vec3 level = vec3(-facing.y, facing.x, 0.0) * inversesqrt(dot(facing.xy, facing.xy) + 1e-12);

    float margin = 0.5 * (float(measures.y) / UNITS_A_METRE - face.bays * face.bay);
    float from_left = float(measures.x) / UNITS_A_METRE - margin;
    across = vec4(level, from_left - dot(level, position)) / face.bay;
    upward = vec4(0.0, 0.0, 1.0, -face.base) / (paint.w * 255.0 / UNITS_A_METRE);
    opening = vec4(face.opening, face.panes);
    glass = vec4(face.glass, face.gloss);
    grid = vec4(face.bays, measures.z, face.shops, chance(3) * 97.0);
    if (FACADES != 0 && (face.pattern == FLAT_ROOF || face.pattern == TILES)) {
        float angle = float(measures.y) * (6.2831853 / 65535.0);
        vec3 along = face.pattern == TILES ? level : vec3(cos(angle), sin(angle), 0.0);
        vec2 sheet = vec2(1.1 + chance(0), 3.0 + 5.0 * chance(1));
        vec2 cell = face.pattern == TILES ? vec2(0.26, 0.36) : sheet;
        vec3 up = cross(face.normal, along);
        across = vec4(along, -dot(along, origin.xyz)) / cell.x + vec4(0.0, 0.0, 0.0, 4096.0);
        upward = vec4(up, -dot(up, origin.xyz)) / cell.y + vec4(0.0, 0.0, 0.0, 4096.0);
        opening = face.pattern == TILES ? vec4(0.9, 0.2, 1.0, 1.0) : vec4(0.95, 0.0, 0.98, 1.0);
        glass = vec4(0.0);
        grid.xyz = vec3(8192.0, 8192.0, 0.0);
    }

    uvec2 four = measures.z < 4u ? layers.xy : layers.zw;
    uint own = ((measures.z & 2u) == 0u ? four.x : four.y) >> 16u * (measures.z & 1u) & 65535u;
    float layer = ATLAS != 0 && face.pattern == TEXTURED ? float(own) : -1.0;
    rest = vec4(fade_interval, layer, face.pattern == CURTAIN ? 0.3 : 1.0);
    uv = vec2(measures.xy) / 65535.0;
    gl_Position = to_clip(position);
}
