// Height-contour maps: over each place, the spans of height that a volume takes up. The first rows
// give each page's block as column, row and side; a block's texel holds two spans in each layer.
#ifndef CONTOURS_GLSL
#define CONTOURS_GLSL
#include "view.glsl"

// `local` counts from the map's origin. `scale` is 1 / page, 1 / range of heights, and the layers.
bool in_contours(sampler2DArray map, vec3 local, vec4 scale, vec2 pages) {
    vec2 at = local.xy * scale.x;
    if (!(at.x >= 0.0 && at.y >= 0.0 && at.x < pages.x && at.y < pages.y)) return false;
    vec3 block = round(texelFetch(map, ivec3(whole(at), 0), 0).xyz * 65535.0);
    ivec2 texel = nearest(block.xy) + whole(fract(at) * block.z);
    float height = clamp(local.z * scale.y, 1.0 / 65535.0, 65534.0 / 65535.0);
    bool inside = false;
    for (int layer = 0; layer < int(scale.z); layer++) {
        vec4 spans = texelFetch(map, ivec3(texel, layer), 0);
        inside = inside || (spans.x < height && height < spans.y) || (spans.z < height && height < spans.w);
    }
    return inside && block.z > 0.0;
}

// What is drawn may be off by the error in pixels. Where that is more than the volume's margin, a
// point also counts if the volume starts that far behind it, or under it.
bool near_contours(sampler2DArray map, vec3 position, vec3 origin, vec4 scale, vec3 pages_and_margin) {
    if (in_contours(map, position - origin, scale, pages_and_margin.xy)) return true;
    float excess = view.screen.w * pixel_size(position) - 0.5 * pages_and_margin.z;
    if (excess <= 0.0) return false;
    vec3 behind = position - excess * (towards_eye(position) + vec3(0.0, 0.0, 0.5));
    return in_contours(map, behind - origin, scale, pages_and_margin.xy);
}

#endif
