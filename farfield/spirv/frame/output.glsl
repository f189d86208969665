// Writes a pixel in the form that OUTPUT names.
#include "columns.glsl"

void write_halves(int index, vec4 value) {
    job.target.at[2 * index] = packHalf2x16(value.xy);
    job.target.at[2 * index + 1] = packHalf2x16(value.zw);
}

// `unlit` is as a surface's.
vec3 under_unlit(vec3 light, vec4 unlit) { return min(exactly_from_srgb(as_srgb(light) * (1.0 - unlit.a) + unlit.rgb), 1.0); }

// A sample of a supersampled picture keeps 11, 11 and 10 bits of its root, for frame/resolve.comp. They
// are dithered, so that the mean of a smooth sky's samples has more.
void write_picture(ivec2 pixel, int index, vec3 radiance, vec4 unlit) {
    vec3 light = tone_mapped(max(radiance, 0.0));
    [[dont_flatten]] if (view.switches.w > 1) {
        [[dont_flatten]] if (unlit.a > 0.0) light = under_unlit(light, unlit);
        ivec2 place = pixel + view.corner.xy;
        int order = ((place.x ^ place.y) & 1) * 8 + (place.y & 1) * 4 + ((place.x ^ place.y) & 2) + (place.y >> 1 & 1);
        vec3 root = vec3(2047.0, 2047.0, 1023.0) * sqrt(light) + (float(order) - 7.5) * (1.0 / 16.0) * (1.0 - unlit.a);
        view.picture.at[index] = uint(nearest(root.x) | nearest(root.y) << 11 | nearest(root.z) << 22);
    } else {
        view.picture.at[index] = packed_bytes(as_srgb(light) * (1.0 - unlit.a) + unlit.rgb) | 0xFF000000u;
    }
}

void write_picture(ivec2 pixel, int index, vec3 radiance) { write_picture(pixel, index, radiance, vec4(0.0)); }

// Octahedral, in two halves.
void write_normal(Words plane, int index, vec3 normal) {
    normal.xy /= view.warp.x;
    normal /= abs(normal.x) + abs(normal.y) + abs(normal.z) + 1e-20;
    vec2 folded = (1.0 - abs(normal.yx)) * mix(vec2(1.0), vec2(-1.0), lessThan(normal.xy, vec2(0.0)));
    plane.at[index] = packSnorm2x16(normal.z < 0.0 ? folded : normal.xy);
}

// Only the sky has the first.
uint material_bit(uint material) { return material == 0u ? 1u : 2u << min(material & 31u, 30u); }
