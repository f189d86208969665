// Cross-fades with no sorting: alternatives take intervals of [0, 1), and each pixel picks one.
#ifndef FADE_GLSL
#define FADE_GLSL
#include "view.glsl"

// Jimenez's interleaved gradient noise.
float pixel_noise() {
    return fract(52.9829189 * fract(dot(PICTURE_PIXEL, vec2(0.06711056, 0.00583715))));
}

bool faded_out(vec2 interval) {
    float noise = pixel_noise();
    return noise < interval.x || noise >= interval.y;
}

#endif
