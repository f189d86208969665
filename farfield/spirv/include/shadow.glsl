// Looks shadows up in pages that are anchored to the world. render/shadows/pages.py has their layout.
#ifndef SHADOW_GLSL
#define SHADOW_GLSL
#include "view.glsl"

// A texel of level n is 2^(n + FINEST_PAGE) metres.
const int FINEST_PAGE = -8;
const int PAGE_LEVELS = 26;
// Each level's table is a torus of so many pages a side, counted from the eye's.
const int TABLE_SIDE = 32;

// How many texels towards the sun a surface must look to clear its own caster by `texels` along its
// normal. Moving along the normal itself would shorten every shadow.
float clearance(vec3 normal, float texels) { return texels / max(dot(normal, view.sun_direction.xyz), 0.08); }

layout(set = 0, binding = 0) uniform sampler2DArrayShadow shadow_pages;

struct PagePlace {
    int level;
    ivec2 page;
    vec2 inside;
    float texel;
    float per_metre;  // pages
};

// The survey and shading must agree on the page to the bit.
PagePlace page_place(vec3 position) {
    precise vec3 p = position;
    precise float ahead = p.x * view.forward.x + p.y * view.forward.y + p.z * view.forward.z;
    precise float wanted = (ahead * (1.0 - view.forward.w) + view.forward.w) * view.shadow.x;
    int exponent;
    frexp(clamp(wanted, view.shadow.y, view.shadow.z), exponent);
    int level = exponent - FINEST_PAGE;
    precise float per_metre = power_of_two(-exponent) * view.page.x;
    precise vec2 across = vec2(
        p.x * view.to_light[0].x + p.y * view.to_light[0].y,
        p.x * view.to_light[1].x + p.y * view.to_light[1].y + p.z * view.to_light[1].z);
    // Where the eye is in its own page.
    ivec2 offset = ivec2(uvec2(view.eye_page.xy) >> level) | view.eye_page.zw << 1 << 31 - level;
    precise vec2 at = across * per_metre + vec2(offset & 65535) * (1.0 / 65536.0);
    vec2 page = floor(at);
    return PagePlace(level, nearest(page), at - page, power_of_two(exponent), per_metre);
}

int table_index(PagePlace place) {
    ivec2 wrapped = place.page & TABLE_SIDE - 1;
    return (place.level * TABLE_SIDE + wrapped.y) * TABLE_SIDE + wrapped.x;
}

float shadow_tap(vec2 uv, float layer, float depth) {
    return textureGrad(shadow_pages, vec4(uv, layer, depth), vec2(0.0), vec2(0.0));
}

// A position's page. The entry is the page's layer plus 1; which part of that it is, if a coarser one
// stands in; and by how many levels. It is 0 where nothing casts a shadow.
struct PageLookup {
    PagePlace place;
    uint entry;
};

PageLookup page_at(vec3 position) {
    PageLookup found = PageLookup(PagePlace(0, ivec2(0), vec2(0.0), 0.0, 0.0), 0u);
    [[dont_flatten]] if (SHADOWS != 0 && view.shadow.x != 0.0) {
        found.place = page_place(position);
        found.entry = view.page_table.at[table_index(found.place)];
    }
    return found;
}

#ifdef FLECKS_GLSL
// From how many metres a texel on a lookup goes to a fleck. A surface that includes flecks.glsl sets it.
float flecks_from;
#endif

// How much of the sun reaches a pixel's position, from 0 to 1. The lookup moves by `shift` metres,
// and by `bias` texels towards the sun.
float sunlight(PageLookup page, vec3 position, float pixel, vec3 shift, float bias) {
    PagePlace place = page.place;
    uint entry = page.entry;
    int coarser = int(entry >> 28);
    float shrink = power_of_two(-coarser), layer = float(int(entry & 4095u) - 1);
    float slack = max(place.texel * power_of_two(coarser), 0.5 * view.screen.w * pixel);
    vec2 moved = vec2(dot(shift.xy, view.to_light[0].xy), dot(shift, view.to_light[1].xyz)) * place.per_metre;
    vec2 inside = (place.inside + moved + vec2(ivec2(entry >> 12, entry >> 20) & 255)) * shrink;
    vec2 uv = inside * view.page.y + view.page.z;
    float depth = dot(position + shift, view.to_light[2].xyz) + view.to_light[2].w;
    // Nothing casts beyond the pages' range.
    depth = max(depth + bias * slack * view.shadow.w + 3e-7, 0.0);
#ifdef FLECKS_GLSL
    bool flecked = place.texel >= flecks_from * shrink;
    if (flecked) uv = (vec2(fleck_near(whole(uv * (1.0 / view.page.w)))) + 0.5) * view.page.w;
    if (SOFTWARE == 0 && flecked) return shadow_tap(uv, layer, depth);
#endif
    if (SOFTWARE != 0) return shadow_tap(uv, layer, depth);
    vec2 step = vec2(0.45, 0.18) * view.page.w;
    return 0.25 * (shadow_tap(uv + step, layer, depth) + shadow_tap(uv - step, layer, depth)
        + shadow_tap(uv + vec2(-step.y, step.x), layer, depth) + shadow_tap(uv + vec2(step.y, -step.x), layer, depth));
}

#endif
