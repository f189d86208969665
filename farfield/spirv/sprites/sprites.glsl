// What the vertex shaders of a sprite frame share. See render/sprites/warp.py.
layout(push_constant) uniform Push {
    mat4 to_key;  // from this view's clip space to the key frame's homogeneous uv, in x, y and w
    vec4 pixels;  // the key frame's size; the tolerance and the coarse mesh's error
    vec4 size;    // of this picture
} push;

// A software driver pays more for a uniform than for a flat input, so sprites/sprites.frag gets these.
layout(location = 0) flat out vec3 corner;  // in the key frame, of the top left at infinity
layout(location = 1) flat out vec3 by_u;
layout(location = 2) flat out vec3 by_v;
layout(location = 3) flat out vec3 by_depth;
layout(location = 4) flat out vec4 tolerances;  // of a miss, inverted; the coarse error; both in uv
layout(location = 5) flat out vec2 pixel_uv;

void describe_warp() {
    corner = (push.to_key * vec4(-1.0, -1.0, 0.0, 1.0)).xyw;
    by_u = 2.0 * push.to_key[0].xyw;
    by_v = 2.0 * push.to_key[1].xyw;
    by_depth = push.to_key[2].xyw;
    tolerances = vec4(push.pixels.xy / push.pixels.z, push.pixels.w / push.size.xy);
    pixel_uv = 1.0 / push.size.xy;
}
