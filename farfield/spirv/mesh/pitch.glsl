// Lights a box's flat top as the sloping roofs that it stands for: see PITCHED in catalog/mesh/payload.py.
//
// They are taken for V-shaped grooves in two directions (Torrance and Sparrow 1967). The side of a
// groove that faces the eye fills more of the pixel, and the side that faces the sun gets more light.

// For each direction, by how much the side that falls that way outweighs the other, from -1 to 1.
vec2 favoured(mat2 falls, vec3 way) {
    return clamp(way.xy * falls * (1.0 / max(way.z, 1e-3)), -1.0, 1.0);
}

// `shaded_sides` is how much more of the sky's light the surface gives to an upright face.
void tilt(inout Surface surface, int pitch, vec3 to_eye, float shaded_sides) {
    vec3 stored = unorm8(uint(pitch)).xyz;
    float angle = 1.55 * stored.x, turn = 3.14159265 * stored.z, upward = cos(angle);
    vec2 fall = vec2(cos(turn), sin(turn)) * (sin(angle) / upward);
    mat2 falls = mat2(fall, -fall.y, fall.x);
    vec2 seen = favoured(falls, to_eye) * (0.5 + vec2(0.5, -0.5) * stored.y);
    float sun = max(upward * (1.0 + dot(seen, favoured(falls, view.sun_direction.xyz))), 0.01);
    float sky = skylight(vec3(falls * seen, 1.0) * upward).g / max(skylight(UP).g, 1e-6);
    surface.darkening *= sun;
    surface.openness *= sky * (1.0 + shaded_sides * (1.0 - upward)) / sun;
}
