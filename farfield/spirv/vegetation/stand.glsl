// The light of far plants. They do not shade each other through shadow pages: a stand is taken for a
// turbid layer instead, so that its brightness does not depend on which level casts the shadows.

struct Stand {
    float cover;  // the share of the ground under crowns
    vec3 slope;   // the ground's normal
    float depth;  // of this pixel's leaves, over the mean of all that are seen
};

// What makes a sort of sheet as bright as the billboards. Pairs are from the side and from above. The
// values are a least-squares fit over open and closed woods, for many suns and views.
struct Match {
    vec3 side_tint;
    vec3 top_tint;
    vec2 open_gain;  // of a lone plant's colour over a closed stand's
    vec2 dense_gain;  // of a stand without gaps, which shows only its bright tops
    vec2 shade;      // the optical depth of the leaves that are seen, over a turbid layer's
    float high_sun;  // how that grows with the sun's height
    float hot_spot;  // how far from the sun's side an eye still sees sunlit leaves
    float lean;      // see `leaning`
    float lift;      // of the normal
    float scatter;
    float leaf;
};

const Match UNSHADED = Match(vec3(1.07, 1.02, 1.07), vec3(1.07, 1.02, 1.07), vec2(0.93), vec2(0.0), vec2(0.0), 0.0, 1.0, 0.55, 0.0, 0.36, 1.0);
const Match UPRIGHT_SLICES = Match(
    vec3(0.73, 0.73, 0.74), vec3(1.89, 1.9, 1.81), vec2(1.3, 0.85), vec2(0.28, -0.35), vec2(0.21, 2.83),
    1.12, 0.05, 0.36, 0.11, 1.08, 0.86);
const Match LEVEL_SLICES = Match(
    vec3(0.83, 0.79, 0.85), vec3(0.97, 1.0, 1.07), vec2(0.59, 1.45), vec2(0.79, 0.043), vec2(2.86, 2.28),
    -0.65, 0.49, 0.63, 0.13, 1.04, 1.15);
const Match CANOPY_SHEETS = Match(
    vec3(0.79, 0.71, 0.75), vec3(0.6, 0.63, 0.54), vec2(1.54, 1.89), vec2(0.54, 0.52), vec2(0.32, 1.4),
    0.047, 1.2, 0.37, 0.3, 0.49, 0.34);

// A short normal is the mean of leaves that face many ways.
float spread_of(vec3 normal) { return max(1.0 - dot(normal, normal), 0.0); }

// The share of the leaves seen that the sun reaches. From its own side, an eye sees just those.
float sunlit(Stand stand, Match match, vec3 to_eye) {
    vec3 sun = view.sun_direction.xyz;
    // Optical depths, straight down.
    float whole_layer = stand.cover / (1.0 - 0.7 * stand.cover);
    float seen = stand.depth * whole_layer / (crowns_passed(to_eye, stand.slope) * whole_layer + 2.0);
    seen *= mix(match.shade.x, match.shade.y, to_eye.z * to_eye.z) * (1.0 + match.high_sun * (sun.z - 0.6));
    float apart = sqrt(max(1.0 - dot(to_eye, sun), 0.0)), blurred = apart + match.hot_spot;
    return blurred / (blurred + max(seen, 0.0) * crowns_passed(sun, stand.slope) * apart);
}

// A `Match` is fitted in sunshine. These make a sheet as dark as the billboards in a hill's shadow.
float slices_in_shadow(vec3 to_eye) { return 0.98 - 0.21 * ramp(0.0, 0.35, to_eye.z * to_eye.z); }
float canopy_in_shadow(float cover) { return 0.97 + 0.09 * ramp(0.35, 0.7, cover) - 0.11 * ramp(0.8, 1.0, cover); }

// From a half-closed stand on, the fit leaves canopy this much darker than the slices before it.
float canopy_gain(float cover) { return 1.0 + 0.17 * ramp(0.35, 0.7, cover) - 0.04 * ramp(0.8, 1.0, cover); }

// Scales a surface's light in a shadow. The sun makes up for that, as far as it is strong enough.
void scale_shadowed(inout Surface surface, vec3 to_eye, float gain) {
    Surface open = surface;
    open.sunlit = 1.0;
    float shadowed = light_on_foliage(open, to_eye, 0.0).g, added = light_on_foliage(open, to_eye, 1.0).g - shadowed;
    surface.sunlit = max(surface.sunlit + (1.0 - gain) * shadowed / max(added, 0.25 * shadowed + 1e-6), 0.0) / gain;
    surface.darkening *= gain;
}

Surface stand_foliage(Stand stand, Match match, float in_shadow, vec3 root, vec3 normal, float leaf, vec3 to_eye) {
    float steep = to_eye.z * to_eye.z, gain = mix(match.open_gain.x, match.open_gain.y, steep);
    vec3 tint = mix(match.side_tint, match.top_tint, steep) * mix(gain, 1.0, stand.cover);
    tint *= 1.0 + mix(match.dense_gain.x, match.dense_gain.y, steep) * max(5.0 * stand.cover - 4.0, 0.0);
    normal.z += match.lift;
    Surface surface = foliage(root, tint, normal, leaf * match.leaf, 0.0);
    surface.scatter = match.scatter * spread_of(normal);
    if (SHADOWS == 0) return surface;
    // Crowns also keep the sky from each other's flanks.
    surface.darkening = 1.0 - 0.15 * stand.cover * (stand.depth - 1.0);
    flecks_from = 0.0;
    // A fleck may be some texels away, where the ground is higher. So great a bias would also clear the
    // hill whose far side this is.
    surface.shadow_bias = clearance(stand.slope, 3.0);
    surface.sunlit = sunlit(stand, match, to_eye);
    scale_shadowed(surface, to_eye, in_shadow);
    surface.sunlit *= ramp(-0.1, 0.1, dot(stand.slope, view.sun_direction.xyz));
    return surface;
}
