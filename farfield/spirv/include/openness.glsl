// How shading takes the plane of openness: ambient occlusion, or in a print the sky's share.
#include "columns.glsl"
#include "light.glsl"

// See frame/ambient_blur.comp.
float ambient_openness(ivec2 at) {
    at += view.corner.xy & 1;
    uint four = view.openness.at[(at.y >> 1) * (view.grid.x / 2 + STRIP) + (at.x >> 1)];
    return float(int(four >> 8 * (2 * (at.y & 1) + (at.x & 1)) & 255u)) * (1.0 / 255.0);
}

// What hides the sky gives some light back: it has about this surface's colour and share of the sky,
// and half of it is in the sun. Returns what is left to darken all light by.
float occlude_sky(inout Surface surface, float share) {
#ifdef NO_NORMALS
    return share;  // nothing else shows its form
#endif
    // A crown's neighbours also stand between the sun and the leaves that one sees through it.
    if (surface.model != MATT) return surface.model == FOLIAGE ? 0.1 + 0.9 * share : 1.0;
    vec3 around = surface.albedo * (view.sun_colour.rgb * (0.5 * max(view.sun_direction.z, 0.0)) + view.sky_colour.rgb);
    surface.shine *= 0.15 + 0.85 * share;  // it mirrors the sky too
    surface.shine += surface.albedo * around * (share * (1.0 - share) * (0.5 + 0.5 * surface.normal.z));
    surface.openness = max(surface.openness, 1.0) * share;
    return 1.0;
}
