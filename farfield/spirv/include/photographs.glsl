// A surface in the light that it was photographed in. A shadow takes the share `shade` of that.
// Tone mapping and ambient occlusion are undone beforehand: the photograph has both.
Surface in_own_light(Surface surface, Pixel pixel, float shade) {
    surface.model = BAKED;
    surface.shine = before_tone(surface.albedo);
    bool occluded = view.switches.y != 0 && !(SHADOWS != 0 && view.switches.y == SKY_SHARE);
    [[dont_flatten]] if (OUTPUT == PICTURE && occluded) surface.shine /= max(ambient_openness(pixel.at), 0.05);
    if (SHADOWS != 0) {
        float taken = shade * ramp(0.0, 0.35, dot(surface.normal, view.sun_direction.xyz));
        PageLookup page = page_at(pixel.position);
        [[dont_flatten]] if (page.entry != 0u && taken > 0.0) {
            surface.shine *= 1.0 - taken * (1.0 - sunlight(page, pixel.position, pixel.size, surface.shadow_shift, surface.shadow_bias));
        }
    }
    return surface;
}
