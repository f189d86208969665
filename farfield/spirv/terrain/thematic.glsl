// A terrain's colours by height, slope or aspect, and its contour lines. See render/terrain/draw.py.

const int BY_HEIGHT = 1, BY_SLOPE = 2, BY_ASPECT = 3;
layout(constant_id = 13) const int COLORED = 0;
layout(constant_id = 14) const int SHADED = 1;
layout(constant_id = 15) const int CONTOURS = 0;

const int RAMP_WORD = 28;  // where the ramp's colours start among the parameters
vec4 to_ramp;              // a scale and a shift to its steps; the opacity
vec4 to_contours;          // likewise to intervals; 1 over those of an index contour, or 0; the width in pixels
vec4 contour_colour;

void read_thematic_parameters() {
    to_ramp = job.parameters.at[4];
    to_contours = job.parameters.at[5];
    contour_colour = job.parameters.at[6];
}

// sRGB and opacity. Level ground has no aspect.
vec4 ramp_colour(vec3 normal, float height) {
    float value = height, tilt = length(normal.xy), shown = to_ramp.z;
    if (COLORED == BY_SLOPE) value = degrees(atan(tilt, normal.z));
    if (COLORED == BY_ASPECT) {
        value = 360.0 * fract(atan(normal.x, normal.y + 1e-9) * (0.5 / 3.14159265));
        shown *= float(tilt > 0.01);
    }
    vec4 colour = unorm8(Words(job.parameters).at[RAMP_WORD + whole(clamp(value * to_ramp.x + to_ramp.y, 0.0, 255.0))]);
    return vec4(colour.rgb, colour.a * shown);
}

// To the next sample or from the last, whichever lies more nearly on the same surface.
vec3 step_along(Pixel pixel, ivec2 way) {
    ivec2 last = nearest(view.screen.xy) - 1, before = max(pixel.at - way, 0), after = min(pixel.at + way, last);
    float behind = view.depth.at[before.y * view.grid.x + before.x], ahead = view.depth.at[after.y * view.grid.x + after.x];
    bool forwards = before == pixel.at || (after != pixel.at && abs(ahead - pixel.depth) < abs(behind - pixel.depth));
    return position_at(forwards ? after : before, max(forwards ? ahead : behind, 0.5 * pixel.depth)) - pixel.position;
}

// The share of a sample that lines at whole numbers cover. `change` is the level's over one sample.
float line_cover(float level, float change, float width) {
    float away = abs(fract(level + 0.5) - 0.5) / change;
    float cover = max(min(away + 0.5, 0.5 * width) - max(away - 0.5, -0.5 * width), 0.0);
    // Lines that crowd together would only make a moire.
    return cover * ramp(1.5, 3.0, 1.0 / (change * max(width, 1.0)));
}

float contour_cover(Pixel pixel) {
    vec3 across = step_along(pixel, ivec2(1, 0)), down = step_along(pixel, ivec2(0, 1));
    float level = pixel.position.z * to_contours.x + to_contours.y, width = to_contours.w * float(view.switches.w);
    float change = max(length(vec2(across.z, down.z)) * to_contours.x, 1e-12);
    float cover = line_cover(level, change, width);
    if (to_contours.z > 0.0) cover = max(0.7 * cover, line_cover(level * to_contours.z, change * to_contours.z, 2.0 * width));
    // A plain at a contour's own height is no line.
    vec3 facing = cross(across, down);
    return cover * ramp(3e-4, 6e-4, length(facing.xy) / max(abs(facing.z), 1e-30));
}
