// A canopy tile: a grid with a skirt, whose heights follow the texture in its sheet.
// A vertex is its column and row, from 0 at the skirt.
#version 460
#define VARYINGS 5
#include "shape.glsl"
#include "vegetation/vegetation.glsl"

const int QUADS = 16;

int sheet;

// The sheet's last two rows hold floats.
float height_at(ivec2 at) { return Floats(job.pool_1).at[sheet + 128 * 256 + at.y * (QUADS + 1) + at.x]; }

Corner corner_of(Draw draw, uint primitive, uint k) {
    int word = int(job.pool_0.at[vertex_of(draw, primitive, k)]);
    // The side, the quads along it that are drawn, and 0 for the sun; the grid's lines around its plants.
    vec4 origin = record_vector(draw.record, ORIGIN), measures = record_vector(draw.record, MEASURES);
    vec4 planted = record_vector(draw.record, EXTENT);
    sheet = first_texel(origin.w, CANOPY_SHEET);
    int stride = nearest(float(QUADS) / measures.y);
    ivec2 wanted = ((ivec2(word, word >> 8) & 255) - 1) * stride;
    ivec2 at = clamp(clamp(wanted, nearest(planted.xy) * stride, nearest(planted.zw) * stride), 0, QUADS);
    float texel = measures.x / CANOPY_TEXELS, quad = measures.x / QUADS;
    vec3 position = origin.xyz + vec3(vec2(at) * quad, height_at(at) - (at == wanted ? 0.0 : 4.0 * texel));
    vec3 eye = towards_eye(position);
    // It is draped over the highest ground, so for the sun it sinks, or it would shade the finer levels.
    Corner corner = corner_at(draw, position + (measures.z > 0.0 ? eye * canopy_step(texel, position) : vec3(0.0, 0.0, -2.0 * texel)));
    // An orthographic view's depth may begin at the scene's top.
    if (view.forward.w * measures.z > 0.0) corner.clip.z = min(corner.clip.z, 0.999999);
    corner.uv = clamp(vec2(at) * CANOPY_TEXELS / QUADS, 0.5, CANOPY_TEXELS - 0.5);
    corner.bits = bits_of(halves(draw.fade) * (1.0 / 65535.0), origin.w);

    ivec2 inner = min(at, QUADS - 1);
    vec2 slope = vec2(height_at(inner + ivec2(1, 0)), height_at(inner + ivec2(0, 1))) - height_at(inner);
    vec3 normal = normalize(vec3(-slope, quad));
    // Crowns are larger from the side as from above.
    float crowns_passed = sqrt(eye.z * eye.z + 2.2 * dot(eye.xy, eye.xy)) * normal.z;
    corner.extra = vec3(normal.xy, crowns_passed / max(dot(eye, normal), 0.05));
    return corner;
}
