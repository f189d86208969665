// Slices and canopy are too coarse to shade plants: their sheets would lie on them in blotches. So in
// a shadow page they leave one texel of every 4 x 4 open, as a sun fleck. Far plants look only at
// those, which hold the shadows of hills and houses, and the ground looks at all.
#ifndef FLECKS_GLSL
#define FLECKS_GLSL

// The one in a texel's block.
ivec2 fleck_near(ivec2 texel) {
    ivec2 block = texel & ~3;
    uint bits = (uint(block.x) * 0x9E3779B1u ^ uint(block.y) * 0x85EBCA6Bu) * 0xC2B2AE35u;
    return block + ivec2(bits >> 30, bits >> 28 & 3u);
}

#endif
