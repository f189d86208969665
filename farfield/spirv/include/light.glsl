// The lighting model of all kinds: a sun with shadows, a sky above and a lit ground below.
#ifndef LIGHT_GLSL
#define LIGHT_GLSL
#include "atmosphere.glsl"
#include "noise.glsl"
#include "shadow.glsl"

const vec3 UP = vec3(0.0, 0.0, 1.0);

// What the visibility buffer says of a pixel.
struct Pixel {
    ivec2 at;
    float depth;
    vec3 position;
    vec3 to_eye;
    float size;  // in metres
    uint record;
    uint word;
};

// How far a caster is usually off, with the filter's reach. render/shadows/cache.py bounds its error.
const float CASTER_TEXELS = 2.0;

const int MATT = 0;
const int FOLIAGE = 1;
const int BAKED = 2;  // it has only `shine`

struct Surface {
    int model;
    vec3 albedo;
    vec3 normal;         // of foliage, shorter where leaves face many ways
    float openness;      // the share of the sky's light that reaches it
    vec3 shine;          // radiance of its own, or mirrored
    float water;         // the share of the pixel that is open water
    float darkening;     // of all its light
    float leaf;          // the share of foliage that light passes through
    float scatter;       // how widely its leaves face
    float sunlit;        // the share of it that no unseen neighbour shades
    float exposed;       // the share of ambient occlusion that it is spared
    vec3 shadow_shift;   // see `sunlight`
    float shadow_bias;
    vec4 unlit;          // sRGB that takes no light, haze or tone, times its share
    vec4 ink;            // sRGB and opacity of lines that are lit, and lie over lit drapes
};

Surface matt(vec3 albedo, vec3 normal, float openness) {
    if (WARPED != 0) normal = normalize(vec3(normal.xy * view.warp.x, normal.z));
    return Surface(MATT, albedo, normal, openness, vec3(0.0), 0.0, 1.0, 0.0, 0.0, 1.0, 0.0, vec3(0.0), 0.5 + clearance(normal, CASTER_TEXELS), vec4(0.0), vec4(0.0));
}

Surface baked(vec3 radiance) {
    Surface surface = matt(max(radiance, 0.0), UP, 1.0);
    surface.model = BAKED;
    surface.shine = surface.albedo;
    return surface;
}

// The sky is brighter on the sun's side, which gives shapes their form inside a shadow too.
vec3 skylight(vec3 normal) {
    float sunward = 1.0 + 0.25 * dot(normal.xy, view.sun_direction.xy);
    return (view.ground_colour.rgb + (view.sky_colour.rgb - view.ground_colour.rgb) * (0.5 + 0.5 * normal.z)) * sunward;
}

#include "water.glsl"

// The light that comes through a leaf, against what it reflects.
const vec3 TRANSLUCENCY = vec3(0.44, 0.48, 0.2);
// The sunlight that other leaves pass on into a shadow.
const vec3 SCATTERED = vec3(0.2, 0.22, 0.1);

// Two-sided.
vec3 light_on_foliage(Surface surface, vec3 to_eye, float sun) {
    float facing = dot(surface.normal, view.sun_direction.xyz);
    float either_side = sqrt(facing * facing + surface.scatter);
    float against = max(-dot(to_eye, view.sun_direction.xyz), 0.0);
    float through = 0.5 * (either_side - facing) * (0.25 + against * against) + 0.12 + 0.3 * against * against;
    vec3 direct = 0.5 * (either_side + facing) + TRANSLUCENCY * (surface.leaf * through);
    // `skylight` on the side that is seen, and through a leaf from the other.
    float up = 0.5 + 0.5 * surface.normal.z, glow = 0.25 * dot(surface.normal.xy, view.sun_direction.xy);
    vec3 rise = (view.sky_colour.rgb - view.ground_colour.rgb) * up;
    vec3 light = (view.ground_colour.rgb + rise) * (1.0 + glow);
    light += TRANSLUCENCY * (view.sky_colour.rgb - rise) * (surface.leaf * (1.0 - glow));
    if (SHADOWS != 0) direct *= SCATTERED + (1.0 - SCATTERED) * (sun * surface.sunlit);
    return light + view.sun_colour.rgb * direct;
}

vec3 radiance_of(Surface surface, Pixel pixel, PageLookup page) {
    if (surface.model == BAKED) return surface.shine;
    float facing = dot(surface.normal, view.sun_direction.xyz), sun = 1.0;
    [[dont_flatten]] if (page.entry != 0u && (facing > 0.0 || surface.model == FOLIAGE)) {
        sun = sunlight(page, pixel.position, pixel.size, surface.shadow_shift, surface.shadow_bias);
    }
    vec3 light = surface.model == FOLIAGE ? light_on_foliage(surface, pixel.to_eye, sun)
        : view.sun_colour.rgb * (max(facing, 0.0) * sun * surface.sunlit) + skylight(surface.normal) * surface.openness;
    vec3 radiance = surface.albedo * light + surface.shine;
    [[dont_flatten]] if (surface.water > 0.0) radiance = mix(radiance, water_radiance(pixel, sun), surface.water);
    return radiance * surface.darkening;
}

#endif
