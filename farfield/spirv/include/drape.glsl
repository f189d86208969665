// How a draping layer colours a sample. See render/drapes.py.
//
// The plane holds two colours, as sRGB bytes times their share of the sample: one that shading lights
// like the surface under it, and one that it shows as it is. Layers blend in sRGB, as maps do.
#ifndef DRAPE_GLSL
#define DRAPE_GLSL
#include "view.glsl"

struct Drape {
    vec4 lit;
    vec4 unlit;
};

const Drape NO_DRAPE = Drape(vec4(0.0), vec4(0.0));

// Whether the layer lies on what a sample shows. Ask only where the depth is above 0.
bool takes_drape(int index) {
    [[dont_flatten]] if (flagged(WHOLE)) return true;
    return job.draws.at[view.ids.at[2 * index] >> RECORD_BITS] != 0u;
}

Drape drape_at(int index) {
    uvec2 words = pair_at(view.drape, index);
    return Drape(unorm8(words.x), unorm8(words.y));
}

uint packed_share(vec4 colour) { return packed_bytes(colour.rgb) | uint(nearest(255.0 * colour.a)) << 24; }

const uint UNDER_INK = 1u << 16;  // the lit blue's last bit

// Only one invocation of a dispatch may write a sample.
void set_drape(int index, Drape drape) {
    set_pair(view.drape, index, uvec2(packed_share(drape.lit) & ~UNDER_INK, packed_share(drape.unlit)));
}

// For what contour lines lie over, even where it is unlit.
void set_drape_under_ink(int index, Drape drape) {
    set_pair(view.drape, index, uvec2(packed_share(drape.lit) | UNDER_INK, packed_share(drape.unlit)));
}

// `colour` is sRGB, not yet multiplied by its alpha.
Drape painted(Drape under, vec4 colour, bool lit) {
    vec4 added = vec4(colour.rgb * colour.a, colour.a);
    float kept = 1.0 - colour.a;
    return Drape(under.lit * kept + (lit ? added : vec4(0.0)), under.unlit * kept + (lit ? vec4(0.0) : added));
}

Drape over(Drape top, Drape under) {
    float kept = max(1.0 - top.lit.a - top.unlit.a, 0.0);
    return Drape(min(top.lit + under.lit * kept, 1.0), min(top.unlit + under.unlit * kept, 1.0));
}

#endif
