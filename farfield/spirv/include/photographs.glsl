// Surfaces in the light that they were photographed in. render/photographs.py has the parameters.

float shade_taken;
vec3 own_low, own_high, others_low, others_high;

void read_parameters() {
    shade_taken = job.parameters.at[0].w;
    own_low = job.parameters.at[0].xyz;
    own_high = job.parameters.at[1].xyz;
    others_low = job.parameters.at[2].xyz;
    others_high = job.parameters.at[3].xyz;
}

// How far along a ray from the origin it enters a box, and leaves it.
vec2 box_span(vec3 low, vec3 high, vec3 per_direction) {
    vec3 a = low * per_direction, b = high * per_direction, near = min(a, b), far = max(a, b);
    return vec2(max(max(near.x, near.y), near.z), min(min(far.x, far.y), far.z));
}

// A photograph has the layer's own shadows in it. So casters count only from where the ray to the sun
// leaves this layer's box, or enters that of the others.
vec3 first_foreign_point(Pixel pixel) {
    vec3 way = normalize(view.to_light[2].xyz), at = pixel.position;
    vec3 per_way = 1.0 / mix(way, vec3(1e-9), lessThan(abs(way), vec3(1e-9)));
    float margin = (2.0 + view.screen.w) * pixel.size;
    float leaves = box_span(own_low - at - margin, own_high - at + margin, per_way).y;
    vec2 others = box_span(others_low - at, others_high - at, per_way);
    bool meets = others.y > max(others.x, 0.0);
    return at + way * max(meets ? min(others.x - margin, leaves) : leaves, 0.0);
}

// Tone mapping and ambient occlusion are undone beforehand: the photograph has both.
Surface in_own_light(Surface surface, Pixel pixel) {
    surface.model = BAKED;
    surface.shine = before_tone(surface.albedo);
    bool occluded = view.switches.y != 0 && !(SHADOWS != 0 && view.switches.y == SKY_SHARE);
    [[dont_flatten]] if (OUTPUT == PICTURE && occluded) surface.shine /= max(ambient_openness(pixel.at), 0.05);
    if (SHADOWS != 0) {
        float taken = shade_taken * ramp(0.0, 0.35, dot(surface.normal, view.sun_direction.xyz));
        PageLookup page = page_at(pixel.position);
        [[dont_flatten]] if (page.entry != 0u && taken > 0.0) {
            float lit = sunlight(page, first_foreign_point(pixel), pixel.size, surface.shadow_shift, surface.shadow_bias);
            surface.shine *= 1.0 - taken * (1.0 - lit);
        }
    }
    return surface;
}
