// What the surfaces of both light field codecs share. See catalog/lightfield/payload.py.
#include "floor.glsl"
#include "far_field/lumisphere.glsl"

layout(constant_id = 11) const int FINE = 0;
layout(constant_id = 12) const int PLANES = 4;  // of four terms each
layout(constant_id = 13) const int LOOKUP = 1;
layout(constant_id = 14) const int HAZED = 0;
layout(constant_id = 15) const int TONED = 0;  // whether it was baked tone-mapped

const float CELL = 128.0, BLOCK = 8.0, TILE_TEXELS = 272.0, BLOCKS = 34.0;

layout(set = 1, binding = 1) uniform sampler2DArray weights;
layout(set = 1, binding = 2) uniform sampler2DArray lumispheres;

// The floor of the city that it stands in for, as in `View`.
vec4 floor_middle;
vec2 floor_reach;
vec2 per_lumisphere_texel;

void read_parameters() {
    floor_middle = job.parameters.at[0];
    floor_reach = job.parameters.at[1].xy;
    per_lumisphere_texel = job.parameters.at[1].zw;
}

vec2 texel_of(Pixel pixel) { return halves(pixel.word) * (1.0 / 128.0); }

// How the texel changes to the next pixel across, and to the next down. A sheet is nearly level.
mat2 texel_steps(Pixel pixel) {
    vec3 across, down;
    plane_steps(pixel, UP, across, down);
    return mat2(across.xy, down.xy) / record_vector(pixel.record, 0u).w;
}

// What `hazed` turns into this radiance. It veils the sheet, but nothing that lacks depth.
vec3 before_haze(vec3 radiance, vec3 position) {
    float thinning = 1.0 + max(view.eye.z - view.eye.w, 0.0) / HAZE_HEIGHT;
    float clear = max(thinning + position.z / HAZE_HEIGHT, 1e-3) * thinning / HAZE_PER_METRE;
    float span = length(position * vec3(1.0, 1.0, view.warp.x)) * (1.0 - view.forward.w);
    vec3 share = veil_by_channel(min(span / (span + clear), 0.9));
    return (radiance - share * view.horizon_colour.rgb) / (1.0 - share);
}

// What the rays of a bake that met nothing show, where a city has no terrain: the sky under the
// horizon, and before it perhaps the floor.
vec3 background(Pixel pixel) {
    vec3 sky = clear_sky(view.horizon_colour.rgb, view.zenith_colour.rgb, -abs(pixel.to_eye.z));
    vec3 light = view.sun_colour.rgb * max(view.sun_direction.z, 0.0) + view.sky_colour.rgb;
    float cover = floor_middle.w > 0.0 ? floor_cover(floor_middle, floor_reach, pixel.position) : 0.0;
    vec3 behind = mix(sky, PAVING * light + bounced(PAVING, PAVING_SHELTER), cover);
    return HAZED != 0 ? before_haze(behind, pixel.position) : behind;
}

// In frames with no shadows, the baked shade gives its light back.
vec3 without_shadows(Pixel pixel, float layer) {
    if (SHADOWS != 0) return vec3(0.0);
    vec2 block = clamp(texel_of(pixel) / BLOCK, 0.5, BLOCKS - 0.5);
    vec4 lost = textureLod(lumispheres, vec3(block * per_lumisphere_texel, layer), 0.0);
    vec2 side = pixel.to_eye.xy * inversesqrt(max(dot(pixel.to_eye.xy, pixel.to_eye.xy), 0.64));
    float luma = dot(lost, vec4(0.25)) + 0.5 * dot(lost.xy - lost.zw, side);
    return view.sun_colour.rgb * (luma / (dot(view.sun_colour.rgb, vec3(0.2126, 0.7152, 0.0722)) + 1e-6));
}

// `decoded` is a colour, and the share of the background.
Surface sheet_surface(vec4 decoded, Pixel pixel, float layer) {
    const float KNEE = 0.55;  // of `tone_mapped`
    vec3 radiance = decoded.rgb + without_shadows(pixel, layer);
    if (TONED != 0) radiance = min(radiance, KNEE) + 2.0 * (1.0 - KNEE) * (1.0 - sqrt(clamp((1.0 - radiance) / (1.0 - KNEE), 0.0, 1.0)));
    return with_own_ambient(radiance + decoded.a * background(pixel), pixel);
}
