// A lookup in a shadow page starts some texels towards the sun, and from afar that passes over the next
// houses. Their shade is estimated instead, as if they stood at random.

// `town` is the share of the ground under a node's ordinary buildings, their mean height, and the z of the
// highest from the eye. `height` is a wall's, above its foot.
void shade_by_neighbours(inout Surface surface, Pixel pixel, vec3 town, bool wall, float height) {
    if (SHADOWS == 0) return;
    vec3 sun = view.sun_direction.xyz;
    float skipped = surface.shadow_bias * max(page_place(pixel.position).texel, 0.5 * view.screen.w * pixel.size);
    // Walls in a metre, and the narrowest street.
    float density = town.x / ((1.0 - town.x) * (9.0 + 0.3 * town.y)), gap = wall ? 8.0 : 12.0;
    float level = length(sun.xy), rise = sun.z / max(level, 0.01) / town.y;
    // Their heights are spread evenly, from half the mean to one and a half.
    float taller = (wall ? 1.5 - height / town.y : 0.5) - rise * gap;
    float way = clamp(min(skipped * level - gap, taller / max(rise, 1e-4)), 0.0, 1e3);
    float met = density * way * clamp(taller - 0.5 * rise * way, 0.0, 1.0) * float(pixel.position.z < town.z);
    surface.sunlit = 1.0 / (1.0 + met + 0.5 * met * met);
}
