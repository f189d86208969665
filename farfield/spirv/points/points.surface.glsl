// Photographs hold their own shading, so all of a cloud is lit as open, level ground is.
#version 460
#define NO_NORMALS
#include "surface.glsl"
#include "sheets.glsl"
#include "points/look.glsl"

layout(constant_id = 12) const int EYE_DOME = 0;
layout(constant_id = 13) const int IN_ATLAS = 0;  // the word is a place in a photograph

// With no normal, the lookup clears its own surface by going towards the sun: by so many
// texels, and by so many cells where those are larger than pixels, as splats face the sun and overlap.
const float SUNWARD_TEXELS = 4.0;
const float SUNWARD_CELLS = 4.0;

vec2 ramp_start_and_scale;  // of a height from the eye, or of an intensity
float dome_strength;
int dome_radius;
ivec2 last;

void read_parameters() {
    vec4 look = job.parameters.at[2];
    ramp_start_and_scale = look.xy;
    dome_strength = look.z;
    dome_radius = nearest(look.w);
    last = nearest(view.screen.xy) - 1;
}

float depth_at(ivec2 pixel) {
    pixel = clamp(pixel, ivec2(0), last);
    return view.depth.at[pixel.y * view.grid.x + pixel.x];
}

// How much of the light four neighbours block: `step` away, and that turned by right angles.
// The first two weigh more, as if the light came from the left and above.
float blocked(Pixel pixel, ivec2 step, float pixels_per_depth) {
    ivec2 turned = ivec2(-step.y, step.x);
    vec4 depths = vec4(depth_at(pixel.at + step), depth_at(pixel.at + turned), depth_at(pixel.at - step), depth_at(pixel.at - turned));
    vec4 slopes = max(depths - pixel.depth, 0.0) * (pixels_per_depth * inversesqrt(float(step.x * step.x + step.y * step.y)));
    return dot(slopes / (slopes + 2.5), vec4(0.4, 0.26, 0.14, 0.2));
}

// Eye-dome lighting: a pixel is darkened by how far its neighbours stand in front of it.
float eye_dome(Pixel pixel) {
    // Perspective depth is inverse to distance; orthographic depth is linear in it.
    float metres = view.forward.w > 0.0 ? abs(dot(view.from_pixel[2].xyz, view.forward.xyz)) : 1.0 / pixel.depth;
    // The near ring outlines, and the far one, which reaches past a splat, models the shapes.
    float outline = blocked(pixel, ivec2(-1, 0) * dome_radius, view.screen.z * metres);
    float form = blocked(pixel, ivec2(-4, -3) * dome_radius, view.screen.z * metres);
    return 1.0 - dome_strength * (1.0 - exp(-1.3 * outline - 2.6 * form));
}

Surface surface_of(Pixel pixel) {
    uint colour = pixel.word;
    if (COLOURING != BY_RGB) {
        float value = COLOURING == BY_HEIGHT ? pixel.position.z : unpackHalf2x16(pixel.word).x;
        float along = clamp((value - ramp_start_and_scale.x) * ramp_start_and_scale.y, 0.0, 1.0);
        // The parameters end with this colouring's palette.
        colour = Words(job.parameters).at[12 + (COLOURING == BY_CLASS ? int(pixel.word >> 24) : nearest(255.0 * along))];
    }
    // The size of the node's cells, and its layer of the colour atlas.
    vec2 node = vec2(SHADOWS != 0 ? record_vector(pixel.record, 0u).w : 0.0, record_vector(pixel.record, 1u).x);
    vec3 shown = from_srgb(unorm8(colour).rgb);
    int sheet = first_texel(node.y, ATLAS_SHEET) + int(ATLAS * ATLAS) / 8;
    if (IN_ATLAS != 0) shown = light_of(footprint(sheet, vec2(ATLAS), halves(pixel.word) * (1.0 / TEXEL_STEPS)));
    Surface surface = matt(shown, UP, 1.0);
    surface.shadow_shift = view.sun_direction.xyz * (SUNWARD_CELLS * max(node.x - pixel.size, 0.0));
    surface.shadow_bias = SUNWARD_TEXELS;
    if (EYE_DOME != 0) surface.darkening = eye_dome(pixel);
    return surface;
}
