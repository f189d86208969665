// What the surfaces of all levels share.
#include "vegetation/vegetation.glsl"

// Shadows cast from within this share of a crown's radius are the plant's own.
const float OWN_SHADE = 0.55;

void read_parameters() {}

// Textures hold the root of the colour. A crown's shade on itself is in its colours and normals, so
// only the shadows of what is more than `own` metres towards the sun count.
Surface foliage(vec3 root, vec3 tint, vec3 normal, float leaf, float own) {
    Surface surface = matt(root * root * tint, UP, 1.0);
    surface.model = FOLIAGE;
    surface.normal = normal;
    surface.leaf = leaf;
    surface.shadow_shift = view.sun_direction.xyz * own;
    // Leaves need no bias against acne, and one that grew with distance would brighten far woods.
    surface.shadow_bias = 0.5;
    return surface;
}
