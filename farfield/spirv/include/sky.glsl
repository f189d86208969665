// What a ray that meets nothing shows.
#include "light.glsl"
#include "clouds.glsl"

layout(constant_id = 10) const int CLOUDS = 0;

vec3 sky_radiance(Air air) {
    float up = air.ray.z * (1.0 / air.span), disc = clamp((air.sunward - 0.99997) * 8e4, 0.0, 1.0);
    vec3 sky = clear_sky(view.horizon_colour.rgb, view.zenith_colour.rgb, up)
        + (air.glow + 30.0 * disc * view.glow_colour.rgb) * clamp(1.0 + 4.0 * up, 0.0, 1.0);
    if (CLOUDS != 0 && up > 0.0) sky = under_clouds(sky, air.ray / air.span, air.glow);
    return sky;
}
