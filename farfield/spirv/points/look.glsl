// How a cloud is coloured and filtered, the same for its points and its quads.
#ifndef POINT_LOOK_GLSL
#define POINT_LOOK_GLSL
#include "light.glsl"

const int BY_RGB = 0;
const int BY_HEIGHT = 1;
const int BY_INTENSITY = 2;
const int BY_CLASS = 3;

layout(constant_id = 10) const int COLOURING = BY_RGB;
layout(constant_id = 11) const int FILTERED = 0;

layout(set = 1, binding = 3) uniform sampler2D palette;  // a row for each colouring

layout(push_constant) uniform Look {
    uvec4 shown[2];  // a bit for each class
    float ramp_start;  // a height from the eye, or an intensity
    float ramp_scale;
    float point_size;
    float alpha;  // 1 less the strength of eye-dome lighting
} look;

// `classes` has the commonest class in its low byte, and above it a bit for each other one.
// Returns the class to draw as, or -1 if all are filtered out.
int shown_class(uint classes) {
    uint label = classes & 255u;
    if (FILTERED == 0) return int(label);
    uvec4 words = label < 128u ? look.shown[0] : look.shown[1];
    uvec2 pair = (label & 64u) == 0u ? words.xy : words.zw;
    uint word = (label & 32u) == 0u ? pair.x : pair.y;
    return (word >> (label & 31u) & 1u) != 0u ? int(label) : findLSB(classes >> 8 & look.shown[0].x);
}

vec3 from_srgb(vec3 c) { return c * (c * (c * 0.305306 + 0.682171) + 0.012523); }

vec4 point_colour(vec3 rgb, float height, float intensity, int label) {
    float along = ((COLOURING == BY_HEIGHT ? height : intensity) - look.ramp_start) * look.ramp_scale;
    int column = COLOURING == BY_CLASS ? max(label, 0) : int(clamp(along, 0.0, 1.0) * 255.0 + 0.5);
    vec3 albedo = COLOURING == BY_RGB ? rgb : texelFetch(palette, ivec2(column, COLOURING), 0).rgb;
    // Photographs hold their own shading and shadows, so all is lit as open, level ground is.
    const vec3 up = vec3(0.0, 0.0, 1.0);
    vec3 light = view.sun_colour.rgb * max(view.sun_direction.z, 0.0) + skylight(up);
    return vec4(as_output(albedo * light, albedo, up), look.alpha);
}

#endif
