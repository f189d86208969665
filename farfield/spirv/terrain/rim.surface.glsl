// The wall of a hole is bare earth. The word is its edge's row, or 0 for the floor.
#version 460
#define REACHES_UNDERGROUND
#include "surface.glsl"
#include "base/soil.glsl"
#include "terrain/hole.glsl"

void read_parameters() {}

Surface surface_of(Pixel pixel) {
    if (pixel.word == 0u) return matt(SOIL, vec3(0.0, 0.0, 1.0), 0.5);
    Vectors table = hole_table(pixel.record);
    vec2 along = normalize(table.at[pixel.word + 1u].xy - table.at[pixel.word].xy + 1e-12);
    vec3 normal = vec3(-along.y, along.x, 0.0);
    normal = dot(normal, pixel.to_eye) < 0.0 ? -normal : normal;
    return matt(mix(SOIL, STONE, 0.7), normal, 0.9);
}
