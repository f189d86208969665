#version 460
#include "fade.glsl"
#include "glass.glsl"
#include "clip.glsl"
#include "light.glsl"

layout(constant_id = 10) const int FADING = 0;

layout(location = 0) in vec3 position;
layout(location = 1) flat in vec4 albedo;
layout(location = 2) flat in vec4 normal;
layout(location = 3) flat in vec3 shine;
layout(location = 4) flat in vec2 fade;
layout(location = 0) out vec4 colour;

void main() {
    if (is_clipped(position) || (FADING != 0 && faded_out(fade))) discard;
    float height = position.z - albedo.w;
    vec3 matt = albedo.rgb * cleanness(height, normal.w);
    colour = vec4(shade(matt, normal.xyz, position, openness(height, normal.w)), 1.0);
    if (OUTPUT == RADIANCE) colour.rgb += shine;
}
