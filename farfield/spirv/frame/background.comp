// Resolves the samples into pixels, over a background that is not simply the sky.
//
// The parameters are its sRGB colour and alpha, and the map from a position to the opacities of a
// fading edge, which are bytes at `job.pool_0`.
#version 460
#include "columns.glsl"
#include "coverage.glsl"
#include "drape.glsl"
#include "sky.glsl"

layout(constant_id = 11) const int PLAIN = 0;
layout(constant_id = 12) const int FADES = 0;
layout(constant_id = 13) const int FRINGED = 0;  // by what is drawn in the air, through the drape

const int FADE_CELLS = 256;

vec4 to_map;

float opacity_of(ivec2 cell) {
    int place = cell.y * FADE_CELLS + cell.x;
    return float(job.pool_0.at[place >> 2] >> 8 * (place & 3) & 255u) * (1.0 / 255.0);
}

float opacity_at(vec3 position) {
    vec2 at = clamp((position.xy * to_map.xy + to_map.zw) * float(FADE_CELLS) - 0.5, 0.0, float(FADE_CELLS) - 1.001);
    ivec2 cell = whole(at);
    vec2 rows = mix(vec2(opacity_of(cell), opacity_of(cell + ivec2(0, 1))), vec2(opacity_of(cell + ivec2(1, 0)), opacity_of(cell + 1)), fract(at.x));
    return mix(rows.x, rows.y, fract(at.y));
}

// In sRGB. See `write_picture`.
vec3 shade_of(uint word) {
    if (view.switches.w == 1) return unorm8(word).rgb;
    vec3 root = vec3(ivec3(word, word >> 11, word >> 22) & 2047) * (1.0 / vec3(2047.0, 2047.0, 1023.0));
    return as_srgb(root * root);
}

void main() {
    begin(0u);
    vec4 colour = job.parameters.at[0];
    to_map = job.parameters.at[1];
    int samples = view.switches.w, top = top_row();
    ivec2 size = nearest(view.screen.xy) / samples;
    FOR_EACH_TILE(left) {
        int x = left + lane();
        for (int y = top; y < min(top + TILE, size.y) && x < size.x; y++) {
            // The samples' light, by how far each shows; and how far they are drawn at all.
            vec4 sum = vec4(0.0);
            float drawn = 0.0;
            uint word = 0u;
            for (int i = 0; i < samples * samples; i++) {
                ivec2 at = ivec2(x, y) * samples + ivec2(i % samples, i / samples);
                float depth = view.depth.at[at.y * view.grid.x + at.x], opacity = float(depth > 0.0 || PLAIN == 0);
                word = view.picture.at[at.y * view.grid.x + at.x];
                vec3 shade = shade_of(word);
                [[dont_flatten]] if (FRINGED != 0 && opacity == 0.0) {
                    vec4 unlit = drape_at(at.y * view.grid.x + at.x).unlit;
                    opacity = unlit.a;
                    shade = min(unlit.rgb / max(unlit.a, 1e-3), 1.0);
                    word = on_paper(shade, 1.0);
                }
                drawn += opacity;
                [[dont_flatten]] if (FADES != 0 && depth > 0.0) opacity = opacity_at(position_at(at, depth));
                sum += vec4(from_srgb(shade), 1.0) * opacity;
            }
            float all_samples = float(samples * samples);
            [[dont_flatten]] if (sum.a == 0.0 && PLAIN != 0) {
                word = on_paper(colour.rgb, colour.a);
            } else if (samples > 1 || sum.a < 1.0) {
                vec3 own = back_to_srgb(sum.rgb / max(sum.a, 1e-6)), behind = colour.rgb;
                if (PLAIN == 0) behind = as_srgb(tone_mapped(sky_radiance(air_at(ivec2(x, y) * samples + (samples >> 1)))));
                // A fade is even to the eye, and an edge is mixed in light.
                vec3 faded = mix(behind, own, sum.a / drawn);
                vec3 mixed = back_to_srgb(mix(from_srgb(behind), from_srgb(faded), drawn / all_samples));
                float share = sum.a / all_samples, alpha = mix(colour.a, 1.0, share);
                word = on_paper(colour.a < 1.0 ? mix(behind, own, share / alpha) : mixed, alpha);
            }
            job.target.at[y * int(job.stride) + x] = word;
        }
    }
}
