// Closes what hiding opens, in bare ground and plaster.
#version 460
#include "light.glsl"
#include "semantics/cap.glsl"

const vec3 SOIL = vec3(0.27, 0.235, 0.175), PLASTER = vec3(0.47, 0.44, 0.39);

layout(location = 0) out vec4 colour;

float hash(vec2 cell) {
    vec3 mixed = fract(cell.xyx * 0.1031);
    mixed += dot(mixed, mixed.yzx + 33.33);
    return fract((mixed.x + mixed.y) * mixed.z);
}

// From -0.5 to 0.5, and 0 once its cells are smaller than pixels.
float mottle(vec2 at, float cell) {
    vec2 first = floor(at / cell), share = smoothstep(0.0, 1.0, fract(at / cell));
    float south = mix(hash(first), hash(first + vec2(1, 0)), share.x);
    float north = mix(hash(first + vec2(0, 1)), hash(first + 1.0), share.x);
    return (mix(south, north, share.y) - 0.5) * clamp(cell / pixel_size(position) - 1.0, 0.0, 1.0);
}

void main() {
    if (is_needless()) discard;
    vec3 facing = faceforward(normal.xyz, -towards_eye(position), normal.xyz);
    vec3 place = position + view.eye.xyz;
    vec2 at = probe.w == FLOOR ? place.xy : vec2(place.x + place.y, place.z);
    float grain = 0.22 * mottle(at, 4.0) + 0.16 * mottle(at, 1.0) + 0.14 * mottle(at, 0.125);
    float plastered = smoothstep(0.4, 0.9, normal.w);
    vec3 albedo = mix(SOIL * (1.0 + grain), PLASTER * (1.0 + 0.35 * grain), plastered);
    facing = probe.w == RIM ? normalize(mix(vec3(0.0, 0.0, 1.0), facing, 0.3 + 0.7 * plastered)) : facing;
    colour = vec4(shade(albedo, facing, position, 0.85), 1.0);
}
