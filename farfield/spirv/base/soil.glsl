// A cut through the ground: a line of soil, and faint beds of stone that darken towards the foot.
const vec3 STONE = vec3(0.275, 0.24, 0.185);
const vec3 SOIL = vec3(0.095, 0.068, 0.045);

// From -0.5 to 0.5, and level where beds are thinner than pixels.
float beds(float height, float bed, float pixel) {
    return (smooth_noise(vec2(height / bed, 0.5), 1024) - 0.5) * clamp(0.5 * bed / pixel - 0.5, 0.0, 1.0);
}

// So far `under` the surface and at this `height` over the foot of a block of this least `thickness`.
vec3 cut_ground(Pixel pixel, float under, float height, float thickness) {
    float size = pixel.size / view.warp.x;
    vec3 albedo = STONE * (1.0 + 0.16 * beds(height, 0.45 * thickness, size) + 0.11 * beds(height, 0.11 * thickness, size));
    albedo *= 0.62 + 0.38 * height / (height + 1.5 * thickness);
    float soil = 0.1 * thickness / view.warp.x;
    return mix(albedo, SOIL, soil * soil / (soil * soil + under * under));
}

// In its own soft light, so that the sides differ and none is black.
Surface cut_face(vec3 albedo, vec3 normal) {
    float sunward = 0.5 + 0.5 * dot(normal, view.sun_direction.xyz);
    return baked(albedo * (view.sun_colour.rgb * (0.12 + 0.62 * sunward * sunward) + 1.25 * skylight(normal)));
}
