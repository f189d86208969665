// How a cloud is coloured and filtered, the same for its points and its quads.
//
// A pixel's word has the class in its top byte, and under it sRGB bytes or a half-float intensity.
// The parameters are a bit for each class that is shown, and then those of points.surface.glsl.
const int BY_RGB = 0;
const int BY_HEIGHT = 1;
const int BY_INTENSITY = 2;
const int BY_CLASS = 3;

const float ATLAS = 288.0;  // as in catalog/points/payload.py
const vec2 ATLAS_SHEET = vec2(ATLAS, ATLAS + ATLAS / 8.0);  // its coverage comes first
const float TEXEL_STEPS = 128.0;

layout(constant_id = 10) const int COLOURING = BY_RGB;
layout(constant_id = 11) const int FILTERED = 0;

// `classes` has the commonest class in its low byte, and above it a bit for each other one.
// Returns the class to draw as, or -1 if all are filtered out.
int shown_class(uint classes) {
    uint label = classes & 255u;
    if (FILTERED == 0) return int(label);
    Words shown = Words(job.parameters);
    return (shown.at[label >> 5] >> (label & 31u) & 1u) != 0u ? int(label) : findLSB(classes >> 8 & shown.at[0]);
}
