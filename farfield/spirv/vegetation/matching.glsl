// Keeps each sort of sheet as bright as the geometry that it stands for.
//
// A sheet shows the leaves that face its own plane, and hides and shades its neighbours unlike a crown.
// What that does to a wood's mean colour depends on too much for a formula. So tools/fit_plant_light.py
// measures it, and fits a small network that gives the gains. It defines PROBE to get the inputs.
#include "vegetation/gains.glsl"

// The inputs stay within the ranges of the fit.
float octaves(float value, float least, float most) { return 0.25 * clamp(rough_log2(value), least, most); }

// `height` is the plants', in metres. `own` and `more` are the inputs of this sort of sheet alone.
void match(inout Surface surface, Pixel pixel, float cover, float slenderness, float height, vec3 own, vec4 more) {
    if (SHADOWS == 0) return;
    vec3 sun = view.sun_direction.xyz;
    float size = pixel.size * float(max(view.switches.w, 1));
    mat4 inputs = mat4(
        max(pixel.to_eye.z, -0.3), max(sun.z, 0.1), dot(pixel.to_eye, sun), float(view.switches.y != 0),
        cover, 0.5 * clamp(slenderness, 0.5, 3.0), octaves(size, -6.0, 3.0), octaves(height / 16.0, -3.5, 1.0),
        4.0 * octaves(page_place(pixel.position).texel / size, -0.6, 0.6), own,
        more);
#ifdef PROBE
    float reached = sunlight(page_at(pixel.position), pixel.position, pixel.size, surface.shadow_shift, surface.shadow_bias);
    if (page_at(pixel.position).entry == 0u) reached = 1.0;
    vec3 shaded = light_on_foliage(surface, pixel.to_eye, 0.0) / light_on_foliage(surface, pixel.to_eye, reached);
    int first = 20 * (pixel.at.y * view.grid.x + pixel.at.x);
    for (int i = 0; i < 16; i++) Floats(view.drape).at[first + i] = inputs[i >> 2][i & 3];
    for (int i = 0; i < 4; i++) Floats(view.drape).at[first + 16 + i] = vec4(1.0 - shaded, LEVEL)[i];
#else
    vec4 roots = LEVEL == BILLBOARDS ? billboard_gains(inputs) : LEVEL == SLICES ? slice_gains(inputs) : canopy_gains(inputs);
    roots = 1.0 + clamp(roots, -0.5, 0.5);
    surface.darkening *= roots.g * roots.g;
    surface.albedo *= roots.rgb * roots.rgb * (1.0 / (roots.g * roots.g));
    surface.sunlit *= roots.a * roots.a;
#endif
}
