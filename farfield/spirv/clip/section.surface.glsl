// Ground is cut as at the side of a block. Solids and water are filled in, as in a drawing's section.
#version 460
#define REACHES_UNDERGROUND
#include "surface.glsl"
#include "base/soil.glsl"
#include "clip/section.glsl"

const vec3 FILL = vec3(0.25, 0.078, 0.05), WATER = vec3(0.035, 0.115, 0.19);

float foot, thickness;

void read_parameters() {
    foot = job.parameters.at[0].x;
    thickness = job.parameters.at[0].y;
}

Surface surface_of(Pixel pixel) {
    uint face = pixel.word;
    vec3 place = pixel.position - record_vector(pixel.record, 0u).xyz, normal = face_vector(face, FACING);
    vec3 first = face_vector(face, 0u), ground = face_vector(face, GROUND);
    vec2 weights = clamp(barycentric(face_vector(face, 3u) - first, face_vector(face, 6u) - first, place - first), 0.0, 1.0);
    float under = max(ground.x + dot(weights, ground.yz - ground.x) - place.z, 0.0), role = face_number(face, ROLE);
    vec3 albedo = cut_ground(pixel, under, max(place.z - foot, 0.0), thickness);
    if (role == WATER_FACE) albedo = WATER * (0.55 + 0.45 * thickness / (thickness + under));
    Surface surface = cut_face(role == SOLID_FACE ? FILL : albedo, normal);
    surface.normal = normal;
    return surface;
}
