// The interface of a `*.mask.glsl`, which says which of a primitive's pixels are drawn.
//
// It is compiled twice: as a fragment shader, and as the compute rasteriser's walk of the tiles.
// Define VARYINGS and SPLATS as the shape does. A mask that sets the depth defines SETS_DEPTH: as
// FARTHER if it only pushes it back, and else as ANYWHERE.
#include "view.glsl"
#include "clip.glsl"
#include "frame/queue.glsl"

#define FARTHER 1
#define ANYWHERE 2

struct Fragment {
    ivec2 pixel;
    float depth;
    uint record;
    uint word;
    uint bits;
    vec2 uv;
    vec2 uv_across;  // its change to the next pixel
    vec2 uv_down;
    vec3 extra;
};

// The kind defines this. It may change the word. The clip volume and region are tested afterwards.
bool covers(inout Fragment fragment);

// Cross-fades with no sorting: alternatives take intervals of [0, 1), and each pixel picks one.
// This is for a fragment whose `bits` are its draw's `fade`.
bool faded_out(Fragment fragment) {
    float noise = 65535.0 * dither(fragment.pixel);
    vec2 interval = halves(fragment.bits);
    return noise < interval.x || noise >= interval.y;
}

// The mip level for a texture of so many texels a side.
float mip_level(Fragment fragment, float side) {
    float longer = max(dot(fragment.uv_across, fragment.uv_across), dot(fragment.uv_down, fragment.uv_down));
    return 0.5 * rough_log2(max(longer * side * side, 1e-9));
}

bool is_drawn(inout Fragment fragment) {
    bool drawn = covers(fragment);
    if (drawn && flagged(CLIPPED)) drawn = !is_clipped(position_at(fragment.pixel, fragment.depth));
    if (REGION != 0 && drawn && flagged(CONFINED)) drawn = in_region(position_at(fragment.pixel, fragment.depth));
    return drawn;
}

#ifdef COMPUTE
#include "frame/tiles.glsl"
#else
#include "frame/fragment.glsl"
#endif
