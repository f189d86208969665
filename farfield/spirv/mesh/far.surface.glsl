// For nodes whose storeys are too small to see: a wall has the mean colour of its pattern.
#version 460
#include "surface.glsl"
#include "mesh/facade.glsl"
#include "mesh/neighbours.glsl"
#include "mesh/pitch.glsl"

void read_parameters() {}

uint node = ~0u;
vec4 origin;
vec3 town;

Surface surface_of(Pixel pixel) {
    [[dont_flatten]] if (pixel.record != node) {
        node = pixel.record;
        origin = record_vector(node, 0u);
        town = record_vector(node, 2u).yzw;
    }
    Face face = read_face(origin, pixel.word);
    float filled = face.bays * face.bay * face.rows / ((face.measures.y / UNITS_A_METRE + 1e-3) * (face.rows + 0.2));
    float glazed = 0.88 * filled * face.opening.x * (face.opening.z - face.opening.y);
    vec3 glass = face.glass + (BLIND - face.glass) * (face.pattern == CURTAIN ? 0.3 * MEAN_BLIND : MEAN_BLIND);
    vec3 albedo = face.colour + (glass - face.colour) * glazed;
    float height = pixel.position.z - face.base;
    Surface surface = matt(albedo * cleanness(height, face.shelter), face.normal, openness(height, face.shelter));
    surface.shine = glazed * mirrored(pixel.to_eye, face.normal, face.gloss) + bounced(albedo, face.shelter);
    [[dont_flatten]] if (face.pitch != 0) tilt(surface, face.pitch, pixel.to_eye, 0.0);
    shade_by_neighbours(surface, pixel, town, face.normal.z < 0.3, height);
    if (face.pattern != PLAIN_FACE) surface.exposed = roof_exposure(face.normal, pixel.size);
    return surface;
}
