#version 460
// For nodes whose storeys are too small to see: a wall has the mean colour of its pattern.
#include "mesh/facade.glsl"

layout(location = 0) out vec3 position;
layout(location = 1) flat out vec4 albedo;  // w: the wall's foot
layout(location = 2) flat out vec4 normal;  // w: its shelter
layout(location = 3) flat out vec3 shine;
layout(location = 4) flat out vec2 fade;
invariant gl_Position;

void main() {
    position = vertex_position();
    Face face = read_face();
    float filled = face.bays * face.bay / (float(measures.y) / UNITS_A_METRE + 1e-3);
    float rows = float(measures.z) / (float(measures.z) + 0.2);
    float glazed = 0.88 * filled * rows * face.opening.x * (face.opening.z - face.opening.y);
    vec3 glass = mix(face.glass, BLIND, face.pattern == CURTAIN ? 0.3 * MEAN_BLIND : MEAN_BLIND);
    albedo = vec4(mix(face.colour, glass, glazed), face.base);
    normal = vec4(face.normal, face.shelter);
    shine = glazed * mirrored(position, face.normal, face.gloss);
    shine += bounced(albedo.rgb, face.shelter);
    fade = fade_interval;
    gl_Position = to_clip(position);
}
