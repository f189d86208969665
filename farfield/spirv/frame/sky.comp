// Shades the pixels in which nothing was drawn: the sky, and a city's floor before it.
#version 460
#include "sky.glsl"
#include "drape.glsl"
#include "floor.glsl"
#include "mottle.glsl"
#include "openness.glsl"
#include "frame/output.glsl"

layout(constant_id = 11) const int FLOORED = 0;

vec3 over_floor(vec3 sky, ivec2 at, vec3 position) {
    Pixel pixel = Pixel(at, 0.0, position, towards_eye(position), pixel_size(position), 0u, 0u);
    float wear = 0.0;
    if (SHADOWS != 0) {  // Worn patches and grit give a street its scale.
        vec2 place = position.xy + view.eye.xy;
        float size = pixel.size / max(pixel.to_eye.z, 1e-4);
        wear = mottle(place / 16.0, size / 16.0) + 0.7 * mottle(place / 2.0, size / 2.0)
            + 0.4 * mottle(2.0 * place, 2.0 * size) + 0.7 * mottle(32.0 * place, 16.0 * size);
    }
    Surface paving = matt(PAVING * (1.0 + 0.16 * wear), UP, 1.0);
    paving.shadow_bias = 0.5;  // it casts no shadow itself
    paving.shine = bounced(paving.albedo, PAVING_SHELTER);
    [[dont_flatten]] if (SHADOWS != 0 && view.switches.y == SKY_SHARE) occlude_sky(paving, ambient_openness(at));
    return mix(sky, radiance_of(paving, pixel, page_at(position)), floor_cover(view.floor_middle, view.floor_reach.xy, position));
}

void main() {
    begin(0u);
    int top = top_row();
    if (top >= view.grid.y) return;
    FOR_EACH_TILE(left) {
        int x = left + lane();
        uint materials = view.materials.at[column_index(x, top)];
        if ((materials & material_bit(0u)) != 0u) {
            FOR_EACH_ROW_OF(y, top) {
                int index = y * view.grid.x + x;
                bool empty = materials == material_bit(0u);
                [[dont_flatten]] if (!empty) empty = view.depth.at[index] == 0.0;
                if (empty) {
                    vec3 radiance = sky_radiance(air_at(ivec2(x, y))), position;
                    if (FLOORED != 0 && view.floor_middle.w > 0.0) {
                        if (meets_floor(ivec2(x, y), position)) radiance = over_floor(radiance, ivec2(x, y), position);
                    }
                    write_picture(ivec2(x, y), index, radiance, DRAPED != 0 ? drape_at(index).unlit : vec4(0.0));
                }
            }
        }
    }
}
