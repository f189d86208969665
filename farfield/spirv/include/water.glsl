// Deep water that mirrors the sky at grazing angles and glitters towards the sun. Part of light.glsl.
const vec3 DEEP = vec3(0.012, 0.055, 0.095);

// From -0.5 to 0.5, for waves of a length in metres. Those under a pixel or two are flat.
float swell(vec2 place, int metres, float pixel) {
    [[dont_flatten]] if (pixel >= float(metres)) return 0.0;
    float resolved = min(float(metres) / pixel - 1.0, 1.0);
    return resolved * (smooth_noise(place / float(metres), 4096 / metres) - 0.5);
}

vec3 water_radiance(Pixel pixel, float sun) {
    float up = max(pixel.to_eye.z, 0.0);
    // Waves tilt the mirror, so it never shows the horizon itself and never becomes perfect.
    float tilt = 0.075;
    if (SHADOWS != 0) {  // a frame that cannot afford shadows goes without ripples too
        vec2 place = pixel.position.xy + view.eye.xy;
        float size = pixel.size / max(up, 0.01);
        tilt += 0.07 * swell(place, 256, size) + 0.05 * swell(place, 32, size)
            + 0.06 * swell(place, 4, size) + 0.08 * swell(place, 1, size);
    }
    float steepness = clamp(up + tilt, 0.0, 1.0), grazing = (1.0 - steepness) * (1.0 - steepness);
    float fresnel = 0.04 + 0.96 * grazing * grazing;
    vec3 mirrored = clear_sky(view.horizon_colour.rgb, view.zenith_colour.rgb, steepness + 0.01);
    float glitter = 0.9 * pow(max(normalize(pixel.to_eye + view.sun_direction.xyz).z, 0.0), 90.0);
    vec3 deep = DEEP * (view.sun_colour.rgb * (max(view.sun_direction.z, 0.0) * sun) + view.sky_colour.rgb);
    return mix(deep, mirrored, fresnel) + view.sun_colour.rgb * (glitter * (0.1 + fresnel) * sun);
}
