// What vegetation's vertex shaders hand to its fragment shaders, the same for every rung.
#ifndef VEGETATION_GLSL
#define VEGETATION_GLSL
#include "view.glsl"

#ifdef VEGETATION_FRAGMENT
#define PASSED in
#else
#define PASSED out
// Depth is drawn first, and then compared for equality.
invariant gl_Position;
#endif

layout(location = 0) PASSED vec2 uv;
layout(location = 1) flat PASSED vec4 mask;  // the texture's layer, the fade, the alpha threshold
layout(location = 2) PASSED vec3 position;
// Geometry's shading normal, or what is added to a texture's. w is the light left in geometry's
// crown, the crowding of slices, or how many crowns a ray passes in a canopy.
layout(location = 3) PASSED vec4 lean;
layout(location = 4) flat PASSED vec4 tint;  // w: how far towards the sun shadows are looked up
layout(location = 5) flat PASSED vec2 turn;  // of a texture's normals; for geometry x is 1 on a leaf

layout(set = 1, binding = 0) uniform sampler2DArray slice_sheets;
layout(set = 1, binding = 1) uniform sampler2DArray canopy_sheets;
layout(set = 1, binding = 2) uniform sampler2DArray materials;
layout(set = 1, binding = 3) uniform sampler2DArray atlases;
layout(set = 1, binding = 4) uniform sampler2DArray unfiltered_atlases;

const vec2 SLICE_SHEET = vec2(512.0, 770.0);
// Shadows cast from within this share of a crown's radius are the plant's own.
const float OWN_SHADE = 0.55;
const vec4 NOWHERE = vec4(0.0, 0.0, -1.0, 1.0);

vec2 turned(vec2 vector, vec2 by) {
    return vec2(vector.x * by.x - vector.y * by.y, vector.x * by.y + vector.y * by.x);
}

// The surfaces that an eye sees in a crown face it, and a texture's faced its own plane's normal.
vec3 lean_to_eye(vec3 eye, vec3 plane_normal) { return 0.55 * (eye - plane_normal); }

float height_in(vec4 texel) { return uintBitsToFloat(packUnorm4x8(texel)); }

#endif
