#version 460
#include "surface.glsl"

void read_parameters() {}

Surface surface_of(Pixel pixel) {
    Surface surface = matt(DEEP, UP, 1.0);
    surface.water = 1.0;
    return surface;
}
