// A backdrop for a city with no terrain. It takes shadows, but has no depth and cannot be picked.
#version 460
#include "floor.glsl"
#include "glass.glsl"
#include "light.glsl"
#include "mottle.glsl"

layout(set = 2, binding = 1) uniform sampler2D depth_map;

layout(location = 1) noperspective in vec3 ray;
layout(location = 0) out vec4 colour;

void main() {
    vec3 way = ray / vec3(1.0, 1.0, view.warp.x);
    float ahead = plate.middle.z / min(way.z, -1e-6);
    vec3 position = way * ahead;
    float pixel = max(length(dFdx(position)), length(dFdy(position)));
    bool seen = ray.z < 0.0 && texelFetch(depth_map, ivec2(gl_FragCoord.xy), 0).x == 0.0;
    float cover = seen ? floor_cover(position, ahead) : 0.0;
    if (cover == 0.0) discard;
    // Worn patches and grit give a street its scale.
    vec2 place = position.xy + view.eye.xy;
    float wear = SHADOWS == 0 ? 0.0 : mottle(place / 16.0, pixel / 16.0) + 0.7 * mottle(place / 2.0, pixel / 2.0)
        + 0.4 * mottle(2.0 * place, 2.0 * pixel) + 0.7 * mottle(32.0 * place, 16.0 * pixel);
    // Beyond the shadow maps' depth nothing casts, so the point moves up its ray into their range.
    float beyond = max(-(view.to_light * vec4(position, 1.0)).z, 0.0);
    if (SHADOWS != 0) position += view.sun_direction.xyz * (beyond / max(view.shadow.y, 1e-9));
    vec3 paving = PAVING * (1.0 + 0.16 * wear);
    colour = vec4(shade(paving, vec3(0.0, 0.0, 1.0), position, 1.0), cover);
    colour.rgb += bounced(paving, PAVING_SHELTER);
}
