// A face that closes a clip: see FACE in render/clip/sections.py. The record is the region's origin,
// and a pixel's word is its face.
const float SOIL_FACE = 0.0, SOLID_FACE = 1.0, WATER_FACE = 2.0;
const uint FACING = 9u, GROUND = 12u, ROLE = 15u;

float face_number(uint face, uint field) { return Floats(job.pool_0).at[16u * face + field]; }

vec3 face_vector(uint face, uint field) {
    return vec3(face_number(face, field), face_number(face, field + 1u), face_number(face, field + 2u));
}
