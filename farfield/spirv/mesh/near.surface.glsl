// Faces with their patterns or their photographs.
#version 460
#include "surface.glsl"
#include "mesh/pattern.glsl"
#include "mesh/neighbours.glsl"
#include "mesh/pitch.glsl"

layout(constant_id = 11) const int ATLAS = 0;

layout(set = 1, binding = 0) uniform sampler2DArray atlases;

void read_parameters() {}

uvec2 shown = uvec2(~0u);
int pitch;
vec3 town;
// Of a textured face.
float layer = -1.0;
vec3 corner, to_second, to_third;
vec2 uv;
mat2 to_uv;

uint indexed(Pixel pixel, uint k) {
    return min(record_word(pixel.record, 8u) + job.indices.at[pixel.word + k], job.last_vertex);
}

vec2 uv_of(uint vertex) { return halves(vertex_words(vertex, 2u).x) * (1.0 / 65535.0); }

void read_texture(Pixel pixel, vec4 origin, Face face) {
    int own = nearest(face.rows) & 7;
    layer = float(int(record_word(pixel.record, 4u + (own >> 1)) >> 16 * (own & 1) & 65535u));
    uint second = indexed(pixel, 1u), third = indexed(pixel, 2u);
    vec3 first = stored_place(indexed(pixel, 0u)).xyz;
    corner = face.corner;
    to_second = origin.w * (stored_place(second).xyz - first);
    to_third = origin.w * (stored_place(third).xyz - first);
    uv = face.measures * (1.0 / 65535.0);
    to_uv = mat2(uv_of(second) - uv, uv_of(third) - uv);
}

vec2 uv_step(vec3 step) { return to_uv * barycentric(to_second, to_third, step); }

Surface photographed(Pixel pixel, vec3 dx, vec3 dy) {
    vec3 at = vec3(uv + uv_step(pixel.position - corner), layer);
    vec3 colour = textureGrad(atlases, at, uv_step(dx), uv_step(dy)).rgb;
    return matt(colour, normal.xyz, 1.0 + PHOTOGRAPHED_SHADE * (1.0 - normal.z));
}

Surface surface_of(Pixel pixel) {
    [[dont_flatten]] if (uvec2(pixel.record, pixel.word) != shown) {
        shown = uvec2(pixel.record, pixel.word);
        vec4 origin = record_vector(pixel.record, 0u);
        Face face = read_face(origin, ATLAS != 0 ? indexed(pixel, 0u) : pixel.word);
        lay_out(face);
        pitch = face.pitch;
        town = record_vector(pixel.record, 2u).yzw;
        layer = -1.0;
        if (ATLAS != 0 && face.pattern == TEXTURED) read_texture(pixel, origin, face);
    }
    vec3 dx, dy;
    plane_steps(pixel, normal.xyz, dx, dy);
    bool plain = ATLAS == 0 || layer < 0.0;
    Surface surface;
    [[dont_flatten]] if (plain) surface = patterned(pixel, dx, dy);
    else surface = photographed(pixel, dx, dy);
    [[dont_flatten]] if (pitch != 0) tilt(surface, pitch, pixel.to_eye, plain ? 0.0 : PHOTOGRAPHED_SHADE);
    // Plain faces are drawn by far.surface.glsl before it matters. A textured one knows no foot.
    if (ATLAS != 0) shade_by_neighbours(surface, pixel, town, normal.z < 0.3, 0.7 * town.y);
    if (!plain) surface.exposed = roof_exposure(normal.xyz, pixel.size);
    return surface;
}
