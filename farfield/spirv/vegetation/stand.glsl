// The light of far plants. They do not shade each other through shadow pages: a stand is taken for a
// turbid layer instead, so that its brightness does not depend on which level casts the shadows.

struct Stand {
    float cover;        // the share of the ground under crowns
    vec3 slope;         // the ground's normal
    float depth;        // of this pixel's leaves, over the mean of all that are seen
    float slenderness;  // of its crowns
};

// How far a sheet's normals lean from its own plane's towards the eye.
const float LEAN = 0.55;

// A short normal is the mean of leaves that face many ways.
float spread_of(vec3 normal) { return max(1.0 - dot(normal, normal), 0.0); }

// The share of the leaves seen that the sun reaches. From its own side, an eye sees just those.
float sunlit(Stand stand, vec3 to_eye) {
    vec3 sun = view.sun_direction.xyz;
    // Optical depths, straight down.
    float whole_layer = stand.cover / (1.0 - 0.7 * stand.cover);
    float seen = stand.depth * whole_layer / (crowns_passed(to_eye, stand.slope, stand.slenderness) * whole_layer + 2.0);
    float apart = sqrt(max(1.0 - dot(to_eye, sun), 0.0)), blurred = apart + 0.4;
    return blurred / (blurred + 1.5 * seen * crowns_passed(sun, stand.slope, stand.slenderness) * apart);
}

Surface stand_foliage(Stand stand, vec3 root, vec3 normal, float leaf, vec3 to_eye) {
    Surface surface = foliage(root, vec3(1.07, 1.02, 1.07) * mix(0.93, 1.0, stand.cover), normal, leaf, 0.0);
    surface.scatter = 0.36 * spread_of(normal);
    if (SHADOWS == 0) return surface;
    // Crowns also keep the sky from each other's flanks.
    surface.darkening = 1.0 - 0.15 * stand.cover * (stand.depth - 1.0);
    flecks_from = 0.0;
    // A fleck may be some texels away, where the ground is higher. So great a bias would also clear the
    // hill whose far side this is.
    surface.shadow_bias = clearance(stand.slope, 3.0);
    surface.sunlit = sunlit(stand, to_eye) * ramp(-0.1, 0.1, dot(stand.slope, view.sun_direction.xyz));
    return surface;
}
