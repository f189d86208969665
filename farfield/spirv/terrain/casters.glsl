// In a shadow page the ground steps back from the sun, by the `clearance` that level ground needs, and
// its own lookups are moved by so much less. Or else far houses and trees would lose their shadows.
float texels_stepped_back() { return 2.0 / max(view.sun_direction.z, 0.08); }

vec3 step_back() { return view.forward.xyz * (flagged(DEPTH_ONLY) ? texels_stepped_back() / view.screen.z : 0.0); }
