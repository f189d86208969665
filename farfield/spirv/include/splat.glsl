// The size of a point on screen. For the vertex shader of any pass that draws samples as points.
#ifndef SPLAT_GLSL
#define SPLAT_GLSL
#include "view.glsl"

// Samples on a slanted surface are further apart than the grid that they were taken on, and
// irregular ones more so. A disc must be wider than a square to reach the same corners.
const float SQUARE_SPLAT = 1.25;
const float ROUND_SPLAT = 1.45;
const float WIDEST_SPLAT = 64.0;  // pixels; every device with large points has these

// The `gl_PointSize` that closes a surface whose samples are `spacing` metres apart.
float splat_size(vec3 position, float spacing, bool is_round) {
    float metres = spacing * (is_round ? ROUND_SPLAT : SQUARE_SPLAT);
    return clamp(metres / pixel_size(position), 1.0, WIDEST_SPLAT);
}

#endif
