// The vertex of a light field's sheet.
#ifndef LIGHTFIELD_SHEET_GLSL
#define LIGHTFIELD_SHEET_GLSL
#include "lightfield/lightfield.glsl"

layout(location = 0) in uvec2 stored;
layout(location = 1) in float height;
layout(location = 2) in vec4 corner;  // of the tile; w: a texel in metres
layout(location = 3) in vec4 places;  // the layers of the weights and the lumispheres; the fade
layout(location = 4) in vec4 ground;  // its sag, relief and floor; the cell's quadrant

layout(location = 0) out vec3 position;
layout(location = 1) out vec2 texel;
layout(location = 2) flat out vec4 tile;

void place_vertex() {
    texel = vec2(stored);
    tile = places;
    position = corner.xyz + vec3(texel * corner.w, height);
    // Terrain is drawn with an error. Sliding along the ray clears it and moves nothing on screen.
    vec3 direction = towards_eye(position);
    float clearance = ground.x + min(ground.y, view.screen.w * pixel_size(position));
    float slide = max(clearance, 0.0) / max(direction.z, 0.15);
    gl_Position = to_clip(position + direction * min(slide, 0.25 * length(position)));
}

vec3 middle_of_cell() {
    vec2 quadrant = vec2(int(ground.w) & 1, int(ground.w) >> 1);
    return vec3(corner.xy + (BLOCK + CELL * (quadrant + 0.5)) * corner.w, ground.z);
}

#endif
