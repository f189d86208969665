// One triangle over the picture, with what sprites.frag needs to find a pixel in the key frame.
#version 460

layout(push_constant) uniform Warp {
    mat4 to_key;  // from this view's clip space to the key frame's homogeneous uv, in x, y and w
    vec4 pixels;  // the key frame's size; the tolerance and the coarse mesh's error
    vec4 size;    // of this picture
} warp;

layout(location = 0) noperspective out vec2 uv;
layout(location = 1) noperspective out vec3 at_infinity;
layout(location = 2) flat out vec3 by_depth;
layout(location = 3) flat out vec2 per_tolerance;
layout(location = 4) flat out vec2 coarse_error;

void main() {
    uv = vec2(gl_VertexIndex & 2, gl_VertexIndex << 1 & 2);
    gl_Position = vec4(2.0 * uv - 1.0, 0.0, 1.0);
    at_infinity = (warp.to_key * gl_Position).xyw;
    by_depth = warp.to_key[2].xyw;
    per_tolerance = warp.pixels.xy / warp.pixels.z;
    coarse_error = warp.pixels.w / warp.size.xy;
}
