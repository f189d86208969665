// Shades the pixels of one material: its surface, drapes, light, ambient occlusion, highlights, haze and tone.
#include "drape.glsl"
#include "openness.glsl"
#include "print_quality/probes.glsl"

// Light and shade stay, and the darkest wall shows the tint too.
vec3 highlighted(vec3 radiance, uint which) {
    if ((which & 1u) != 0u) radiance = view.tints[0].rgb * (radiance + view.tints[0].a);
    if ((which & 2u) != 0u) radiance = view.tints[1].rgb * (radiance + view.tints[1].a);
    return radiance;
}

vec3 tinted(Surface surface) {
    vec3 tint = from_srgb(unorm8(job.tint).rgb);
    return tint * (surface.model == BAKED ? 0.6 + surface.shine.g : 0.62 + 0.38 * dot(surface.normal, view.sun_direction.xyz));
}

// `colour` is sRGB times its share. What has no albedo is taken for level ground.
void coat(inout Surface surface, vec4 colour) {
    float kept = 1.0 - colour.a;
    if (surface.model == BAKED) {
        vec3 light = view.sun_colour.rgb * max(view.sun_direction.z, 0.0) + skylight(UP);
        surface.shine = surface.shine * kept + from_srgb(colour.rgb * (1.0 / colour.a)) * light * colour.a;
    } else {
        surface.albedo = from_srgb(as_srgb(min(surface.albedo, 1.0)) * kept + colour.rgb);
        surface.shine *= kept;
        surface.water *= kept;
    }
}

void add_drapes(inout Surface surface, int index) {
    bool inked = true;
    if (DRAPED == 1) {
        vec4 lit = unorm8(view.drape.at[2 * index]);
        surface.unlit *= 1.0 - lit.a;
        [[dont_flatten]] if (lit.a > 0.0) coat(surface, surface.unlit.a > 0.0 ? lit * (1.0 / max(1.0 - surface.unlit.a, lit.a)) : lit);
    } else if (DRAPED != 0) {
        Drape drape = drape_at(index);
        inked = drape.unlit.a == 0.0 || (view.drape.at[2 * index] & UNDER_INK) != 0u;
        surface.unlit = over(drape, Drape(vec4(0.0), surface.unlit)).unlit;
        // The lit colour's share of what the unlit one leaves.
        float left = max(1.0 - surface.unlit.a, drape.lit.a);
        [[dont_flatten]] if (drape.lit.a > 0.0) coat(surface, drape.lit * (1.0 / left));
    }
    [[dont_flatten]] if (surface.ink.a > 0.0) {
        coat(surface, vec4(surface.ink.rgb, 1.0) * surface.ink.a);
        if (inked) surface.unlit.rgb = mix(surface.unlit.rgb, surface.ink.rgb * surface.unlit.a, surface.ink.a);
    }
}

void shade(ivec2 at, int index, float depth, uvec2 id) {
    vec3 position = position_at(at, depth);
    uint record = id.x & (1u << RECORD_BITS) - 1u;
    Pixel pixel = Pixel(at, depth, position, towards_eye(position), pixel_size(position), record, id.y);
    // These come first, so that the processor works on them while it waits for the surface's textures.
    PageLookup page = page_at(position);
    Air air = air_at(at);
    vec3 veil = veil_at(air, depth);
    float openness = 1.0;
    [[dont_flatten]] if (view.switches.y != 0) openness = ambient_openness(at);
    Surface surface = surface_of(pixel);
    if (view.switches.y != SKY_SHARE) openness += (1.0 - openness) * surface.exposed;
    add_drapes(surface, index);
    if (OUTPUT == PROBES) {
        // Baked light has its occlusion in it.
        if (surface.model == BAKED) return;
        vec3 normal = surface.model == FOLIAGE ? UP : surface.normal;
        // A wood's far casters are roofs over its trees, so its own shade is left to ambient occlusion.
        float own = surface.model == FOLIAGE ? TALLEST_TREE + 4.0 * pixel.size : length(surface.shadow_shift);
        place_probe(job.target, at + (view.corner.xy & 1) >> 1, depth, normal, own);
    } else if (OUTPUT == PACKED_NORMAL) {
        write_normal(view.picture, index, surface.normal);
    } else if (OUTPUT == ALBEDO || OUTPUT == NORMAL) {
        write_halves(index, vec4(OUTPUT == ALBEDO ? surface.albedo : surface.normal, 1.0));
    } else if (OUTPUT == RADIANCE) {
        // For an impostor, the last number is the share that takes haze.
        vec3 radiance = radiance_of(surface, pixel, page) * openness;
        if (surface.unlit.a > 0.0) radiance = before_tone(under_unlit(tone_mapped(radiance), surface.unlit));
        write_halves(index, vec4(radiance, 1.0 - surface.unlit.a));
    } else {
        [[dont_flatten]] if (uvec2(job.target) != uvec2(0u)) write_normal(job.target, index, surface.normal);
        [[dont_flatten]] if (SHADOWS != 0 && view.switches.y == SKY_SHARE) openness = occlude_sky(surface, openness);
        vec3 radiance = TINTED != 0 ? tinted(surface) : radiance_of(surface, pixel, page);
        radiance *= openness;
        vec4 unlit = TINTED != 0 ? vec4(0.0) : surface.unlit;
        [[dont_flatten]] if (view.switches.z != 0) {
            uint marks = view.picture.at[index];
            radiance = highlighted(radiance, marks);
            if (marks != 0u) unlit *= 0.4;
        }
        write_picture(at, index, radiance + (view.horizon_colour.rgb + air.glow - radiance) * veil, unlit);
    }
}

void main() {
    begin(0u);
    read_parameters();
    int top = top_row();
    if (top >= view.grid.y) return;
    FOR_EACH_TILE(left) {
        int x = left + lane();
        if ((view.materials.at[column_index(x, top)] & material_bit(job.material)) != 0u) {
            FOR_EACH_ROW_OF(y, top) {
                if (OUTPUT == PROBES && ((x + view.corner.x | y + view.corner.y) & 1) != 0) continue;
                int index = y * view.grid.x + x;
                float depth = view.depth.at[index];
                uvec2 id = pair_at(view.ids, index);
                if (depth > 0.0 && id.x >> RECORD_BITS == job.material) shade(ivec2(x, y), index, depth, id);
            }
        }
    }
}
