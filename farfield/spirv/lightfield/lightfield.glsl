// What both stages of both light field codecs share. See catalog/lightfield/payload.py.
#ifndef LIGHTFIELD_GLSL
#define LIGHTFIELD_GLSL
#include "atmosphere.glsl"
#include "floor.glsl"
#include "glass.glsl"
#include "far_field/lumisphere.glsl"
#include "view.glsl"

layout(constant_id = 10) const int FADING = 0;
layout(constant_id = 12) const int FINE = 0;
layout(constant_id = 13) const int PLANES = 4;  // of four terms each
layout(constant_id = 14) const int LOOKUP = 1;
layout(constant_id = 15) const int FLOORED = 0;
layout(constant_id = 16) const int HAZED = 0;

const int BY_CELL = 0, BY_VERTEX = 1, BY_PIXEL = 2;
const int MAX_DIRECTIONS = 16;
// The colours of this many planes fit into the 64 varying components that Vulkan guarantees.
const int VARYING_PLANES = 3;
const float CELL = 128.0, BLOCK = 8.0, TILE = 272.0, BLOCKS = 34.0;
const float SHADED_PIXEL = 7.0, LIT_PIXEL = 40.0;  // metres

layout(set = 1, binding = 1) uniform sampler2DArray weights;
layout(set = 1, binding = 2) uniform sampler2DArray lumispheres;

vec2 per_lumisphere_texel() { return 1.0 / vec2(textureSize(lumispheres, 0).xy); }

// One of the row of LTA patches: the mean, then four terms in each.
vec4 lta_patch(int index, vec2 place, float layer) {
    vec2 texel = place + vec2(index * MAX_DIRECTIONS, BLOCKS);
    return textureLod(lumispheres, vec3(texel * per_lumisphere_texel(), layer), 0.0);
}

// The colours of a plane's four terms, each times its value. A column is a channel.
mat3x4 lta_colours(int plane, vec4 values, vec3 behind, float layer) {
    mat4x3 terms;
    for (int i = 0; i < 4; i++) {
        vec4 base = texelFetch(lumispheres, ivec3(4 * plane + i, int(BLOCKS) + MAX_DIRECTIONS, layer), 0);
        terms[i] = (base.rgb + base.a * behind) * values[i];
    }
    return transpose(terms);
}

// What composite.frag turns into this radiance. It veils the sheet, but nothing that lacks depth.
vec3 before_haze(vec3 radiance, vec3 position) {
    float thinning = 1.0 + max(view.eye.z - view.eye.w, 0.0) / HAZE_HEIGHT;
    float clear = max(thinning + position.z / HAZE_HEIGHT, 1e-3) * thinning / HAZE_PER_METRE;
    float span = length(position * vec3(1.0, 1.0, view.warp.x)) * (1.0 - view.forward.w);
    float veil = min(span / (span + clear), 0.9);
    vec3 share = veil + veil * (1.0 - veil) * vec3(-0.42, -0.25, 0.2);
    return (radiance - share * view.horizon_colour.rgb) / (1.0 - share);
}

// What the rays of a bake that met nothing show, where a city has no terrain: the sky under the
// horizon, and before it perhaps the floor of mesh/floor.frag.
vec3 background(vec3 position) {
    vec3 sky = clear_sky(view.horizon_colour.rgb, view.zenith_colour.rgb, -abs(towards_eye(position).z));
    vec3 light = view.sun_colour.rgb * max(view.sun_direction.z, 0.0) + view.sky_colour.rgb;
    float cover = floor_cover(position, max(dot(position, view.forward.xyz), 0.0));
    vec3 floored = mix(sky, PAVING * light + bounced(PAVING, PAVING_SHELTER), cover);
    vec3 behind = FLOORED != 0 ? floored : sky;
    return HAZED != 0 ? before_haze(behind, position) : behind;
}

// The baked shade gives its light back where the geometry would have none: in frames with no
// shadows, and as a pixel outgrows the streets, which even a supersampled frame then leaves lit.
vec3 without_shadows(vec2 texel, float layer, vec3 direction, vec3 position) {
    float waned = clamp((pixel_size(position) - SHADED_PIXEL) / (LIT_PIXEL - SHADED_PIXEL), 0.0, 1.0);
    vec2 block = clamp(texel / BLOCK, 0.5, BLOCKS - 0.5);
    vec4 lost = textureLod(lumispheres, vec3(block * per_lumisphere_texel(), layer), 0.0);
    vec2 side = direction.xy * inversesqrt(max(dot(direction.xy, direction.xy), 0.64));
    float luma = dot(lost, vec4(0.25)) + 0.5 * dot(lost.xy - lost.zw, side);
    if (SHADOWS != 0) luma *= waned;
    return view.sun_colour.rgb * (luma / (dot(view.sun_colour.rgb, vec3(0.2126, 0.7152, 0.0722)) + 1e-6));
}

#endif
