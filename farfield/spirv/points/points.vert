#version 460
#include "points/look.glsl"
#include "splat.glsl"

layout(constant_id = 12) const int ROUND = 0;

layout(location = 0) in ivec4 stored;  // in 1/256 cell; w: the bits of a half-float intensity
layout(location = 1) in vec4 tint;     // sRGB; w: the spacing, in 1/32 cell
layout(location = 2) in uint classes;
layout(location = 3) in vec4 node;     // its corner; w: its cell

layout(location = 0) flat out vec3 place;
layout(location = 1) flat out vec4 radiance;

void main() {
    vec3 position = node.xyz + node.w / 256.0 * vec3(stored.xyz);
    if (CLIPPING != 0) place = position;  // a software driver copies each output, read or not
    int label = shown_class(classes);
    float intensity = unpackHalf2x16(uint(stored.w)).x;
    radiance = point_colour(from_srgb(tint.rgb), position.z, intensity, label);
    float spacing = tint.w * (255.0 / 32.0) * node.w * look.point_size;
    gl_PointSize = splat_size(position, spacing, ROUND != 0);
    gl_Position = label < 0 ? vec4(0.0, 0.0, -1.0, 1.0) : to_clip(position);
}
