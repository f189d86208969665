// A node's record, and the texels of its maps. See catalog/relief/payload.py.
const uint ORIGIN = 0u;       // w: the zenithal map's layer
const uint SCALE = 1u;        // w: the highest step
const uint BOX = 2u;          // west, south, east, north, in texels
const uint WALL_COLOUR = 3u;
const uint SHEARS = 4u;       // x and y of two maps; w: the layer, the thickness

const int BEARINGS = 24;
const int TILTS = 5;

// A pixel's word is a texel's colour and normal. This bit makes it a wall that no loaded map saw.
const uint UNSEEN_WALL = 1u << 22;

vec3 normal_of(uint texel) {
    int code = int(texel & 127u);
    float bearing = float(code % BEARINGS) * (6.2831853 / float(BEARINGS));
    float up = 1.0 - float(code / BEARINGS) / float(TILTS - 1);
    up *= 1.5 - 0.5 * up * up;  // close to the cosine of the tilt
    return vec3(sqrt(max(1.0 - up * up, 0.0)) * vec2(cos(bearing), sin(bearing)), up);
}
