#version 460
#include "shape.glsl"
#include "clip/section.glsl"

Corner corner_of(Draw draw, uint primitive, uint k) {
    uint face = draw.first / 3u + primitive;
    vec3 position = record_vector(draw.record, 0u).xyz + face_vector(face, 3u * k);
    // Where a hill is cut too, its lid covers those of the houses on it.
    if (face_number(face, ROLE) == SOIL_FACE) position.z += 0.25 * pixel_size(position) * face_number(face, FACING + 2u) / view.warp.x;
    Corner corner = corner_at(draw, position);
    corner.word = face;
    return corner;
}
