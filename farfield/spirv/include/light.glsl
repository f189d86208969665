// The lighting model of all passes: a sun with cascaded shadows, a sky above and a lit ground below.
#ifndef LIGHT_GLSL
#define LIGHT_GLSL
#include "view.glsl"

layout(set = 0, binding = 1) uniform sampler2DArrayShadow shadow_maps;

// Casters may be off by the error that shadow selection allows: see render/shadows/draw.py.
const float NORMAL_OFFSET_TEXELS = 1.5;
const float DEPTH_OFFSET_TEXELS = 2.0;

float shadow_tap(vec2 uv, float layer, float depth) {
    return textureGrad(shadow_maps, vec4(uv, layer, depth), vec2(0.0), vec2(0.0));
}

// How much of the sun reaches a position, from 0 to 1.
float sunlight(vec3 position, vec3 normal) {
    if (SHADOWS == 0) return 1.0;
    vec2 across = (view.to_light * vec4(position, 1.0)).xy;
    vec4 cascade = vec4(0.0);
    float layer = -1.0;
    for (int i = CASCADES - 1; i >= 0; i--) {
        vec2 from_centre = abs(across * view.cascades[i].z + view.cascades[i].xy - 0.5);
        bool inside = max(from_centre.x, from_centre.y) < 0.5 - 6.0 * view.shadow.x;
        cascade = inside ? view.cascades[i] : cascade;
        layer = inside ? float(i) : layer;
    }
    float slack = max(cascade.w, 0.5 * view.screen.w * pixel_size(position));
    vec3 lifted = (view.to_light * vec4(position + normal * NORMAL_OFFSET_TEXELS * slack, 1.0)).xyz;
    vec2 uv = lifted.xy * cascade.z + cascade.xy;
    float depth = lifted.z + DEPTH_OFFSET_TEXELS * slack * view.shadow.y + 3e-7;
    vec2 step = vec2(0.75, 0.3) * view.shadow.x;
    float lit = shadow_tap(uv + step, layer, depth) + shadow_tap(uv - step, layer, depth)
        + shadow_tap(uv + vec2(-step.y, step.x), layer, depth)
        + shadow_tap(uv + vec2(step.y, -step.x), layer, depth);
    return layer < 0.0 ? 1.0 : 0.25 * lit;
}

// The sky is brighter on the sun's side, which gives shapes their form inside a shadow too.
vec3 skylight(vec3 normal) {
    float sunward = 1.0 + 0.25 * dot(normal.xy, view.sun_direction.xy);
    return mix(view.ground_colour.rgb, view.sky_colour.rgb, 0.5 + 0.5 * normal.z) * sunward;
}

// What a pass writes: its radiance, unless a bake asks for the albedo or the normal.
vec3 as_output(vec3 radiance, vec3 albedo, vec3 normal) {
    if (OUTPUT == TINT) return view.tint.rgb * (0.62 + 0.38 * dot(normal, view.sun_direction.xyz));
    return OUTPUT == ALBEDO ? albedo : OUTPUT == NORMAL ? normal : radiance;
}

// A matt surface. `openness` is the share of the sky's light that reaches it.
vec3 shade(vec3 albedo, vec3 normal, vec3 position, float openness) {
    if (WARPED != 0) normal = normalize(vec3(normal.xy * view.warp.x, normal.z));
    float facing = max(dot(normal, view.sun_direction.xyz), 0.0);
    vec3 light = view.sun_colour.rgb * (facing * sunlight(position, normal));
    return as_output(albedo * (light + skylight(normal) * openness), albedo, normal);
}

#endif
