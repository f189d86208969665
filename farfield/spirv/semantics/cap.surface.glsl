// Closes what hiding opens, in bare ground and plaster.
#version 460
#include "surface.glsl"
#include "mottle.glsl"
#include "semantics/cap.glsl"

const vec3 SOIL = vec3(0.27, 0.235, 0.175), PLASTER = vec3(0.47, 0.44, 0.39);

void read_parameters() {}

Surface surface_of(Pixel pixel) {
    uint vertex = pixel.word >> 8;
    float role = cap_number(vertex, ROLE), plastered = ramp(0.4, 0.9, unorm8(pixel.word).x);
    vec3 normal = cap_vector(vertex, FACING), place = pixel.position + view.eye.xyz;
    normal = faceforward(normal, -pixel.to_eye, normal);
    vec2 at = role == FLOOR ? place.xy : vec2(place.x + place.y, place.z);
    float grain = 0.22 * mottle(at / 4.0, pixel.size / 4.0) + 0.16 * mottle(at, pixel.size) + 0.14 * mottle(8.0 * at, 8.0 * pixel.size);
    if (role == RIM) normal = normalize(mix(UP, normal, 0.3 + 0.7 * plastered));
    return matt(mix(SOIL * (1.0 + grain), PLASTER * (1.0 + 0.35 * grain), plastered), normal, 0.85);
}
