// What vegetation's vertex shaders hand to its fragment shaders, the same for every level.
#ifndef VEGETATION_GLSL
#define VEGETATION_GLSL
#include "light.glsl"

#ifdef VEGETATION_FRAGMENT
#define PASSED in
#else
#define PASSED out
// Depth is drawn first, and then compared for equality.
invariant gl_Position;
#endif

// A software driver pays for each uniform that a fragment reads, so the light is handed over too.
layout(location = 0) PASSED vec4 place;  // uv; the cosine from eye to sun; how steeply the eye looks
layout(location = 1) flat PASSED vec4 mask;  // the texture's layer, the fade, the alpha threshold
layout(location = 2) PASSED vec3 position;
// Geometry's shading normal, or what is added to a texture's. w is the light left in geometry's
// crown, the crowding of slices, or how many crowns a ray passes in a canopy.
layout(location = 3) PASSED vec4 lean;
layout(location = 4) flat PASSED vec4 sun;  // w: how far towards it shadows are looked up
// Light times the plant's tint. The two w turn a texture's normals; for geometry they are 1 on a leaf.
layout(location = 5) flat PASSED vec4 from_sun;
layout(location = 6) flat PASSED vec4 from_above;
layout(location = 7) flat PASSED vec3 from_below;

layout(set = 1, binding = 0) uniform sampler2DArray slice_sheets;
layout(set = 1, binding = 1) uniform sampler2DArray canopy_sheets;
layout(set = 1, binding = 2) uniform sampler2DArray materials;
layout(set = 1, binding = 3) uniform sampler2DArray atlases;
layout(set = 1, binding = 4) uniform sampler2DArray unfiltered_atlases;

const vec2 SLICE_SHEET = vec2(512.0, 770.0);
const vec2 CANOPY_SHEET = vec2(256.0, 130.0);
// Shadows cast from within this share of a crown's radius are the plant's own.
const float OWN_SHADE = 0.55;
const vec4 NOWHERE = vec4(0.0, 0.0, -1.0, 1.0);

vec2 turned(vec2 vector, vec2 by) {
    return vec2(vector.x * by.x - vector.y * by.y, vector.x * by.y + vector.y * by.x);
}

// The surfaces that an eye sees in a crown face it, and a texture's faced its own plane's normal.
vec3 lean_to_eye(vec3 eye, vec3 plane_normal) { return 0.55 * (eye - plane_normal); }

#ifndef VEGETATION_FRAGMENT
void pass_on(vec2 uv, vec3 eye, vec3 tint, vec2 turn, float shadow_reach) {
    place = vec4(uv, dot(eye, view.sun_direction.xyz), abs(eye.z));
    sun = vec4(view.sun_direction.xyz, shadow_reach);
    from_sun = vec4(OUTPUT == ALBEDO ? tint : tint * view.sun_colour.rgb, turn.x);
    from_above = vec4(tint * skylight(vec3(0.0, 0.0, 1.0)), turn.y);
    from_below = tint * skylight(vec3(0.0, 0.0, -1.0));
}
#endif

float height_in(vec4 texel) { return uintBitsToFloat(packUnorm4x8(texel)); }

#endif
