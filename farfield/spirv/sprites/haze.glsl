// Thins the haze over kept samples as the eye nears them, and thickens it as the eye leaves.
#include "atmosphere.glsl"

// What render/sprites/kept_picture.py puts after the parameters of samples.glsl.
mat4 to_position;   // from a place and a depth to metres from the eye, as exaggerated
vec4 eye_step;      // w: the threshold of rounding, which differs from frame to frame
vec4 clearness;     // level, and for each metre of rise: from the last eye, and from this one
vec3 haze_colour;

void read_haze() {
    Vectors p = job.parameters;
    to_position = mat4(p.at[11], p.at[12], p.at[13], p.at[14]);
    eye_step = p.at[15];
    clearness = p.at[16];
    haze_colour = p.at[17].rgb;
}

// As `veil_at` has it.
vec3 transmitted(vec3 position, vec2 clear) {
    float span = length(position);
    return 1.0 - veil_by_channel(span / (span + max(clear.x + clear.y * position.z, 1.0)));
}

// What to add to a colour. A frame's change is mostly under one level, so it is rounded by turns.
uint haze_change(vec2 place, Sample own) {
    vec4 homogeneous = to_position * vec4(place, max(own.depth, 1e-12), 1.0);
    vec3 position = homogeneous.xyz * (1.0 / homogeneous.w), shade = unorm8(own.colour).rgb;
    vec3 before = transmitted(position + eye_step.xyz, clearness.xy), light = max(from_srgb(shade), 0.003);
    vec3 change = (light - haze_colour) * (transmitted(position, clearness.zw) - before) / max(before * light, 1e-6);
    vec3 levels = clamp(change * (shade + 0.055) * (255.0 / 2.4), -16.0, 16.0) + eye_step.w;
    return own.depth > 0.0 ? uint(nearest(levels.r) + (nearest(levels.g) << 8) + (nearest(levels.b) << 16)) : 0u;
}

// Where a channel would wrap round, which flips its two equal top bits, the colour stays.
uint changed(uint colour, uint change) {
    uint sum = colour + change, flipped = colour ^ sum;
    return (flipped & flipped << 1 & ~(colour ^ colour << 1) & 0x808080u) != 0u ? colour : sum;
}
