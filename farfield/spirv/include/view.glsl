// What every shader knows of the view. Positions are metres from the eye, in the scene's axes.
// render/uniforms.py reads this block, so it may hold only vec4 and mat4.
#ifndef VIEW_GLSL
#define VIEW_GLSL

const int CASCADES = 5;

const int RADIANCE = 0;
const int ALBEDO = 1;
const int NORMAL = 2;
const int TINT = 3;

layout(constant_id = 0) const int SHADOWS = 0;
layout(constant_id = 1) const int OUTPUT = RADIANCE;
layout(constant_id = 2) const int CLIPPING = 0;
layout(constant_id = 3) const int SOFTWARE = 0;
layout(constant_id = 4) const int WARPED = 0;  // by exaggeration or curvature

layout(set = 0, binding = 0) uniform ViewBlock {
    mat4 to_clip;
    mat4 from_clip;
    vec4 eye;      // x and y modulo 4096, for patterns that stay put; z; the scene's lowest z
    vec4 forward;  // w: 1 if orthographic
    vec4 screen;   // width, height, focal length and the error reached, in the target's pixels
    vec4 warp;     // exaggeration; curvature; the target's left and top in a tiled picture
    vec4 tint;
    vec4 sun_direction;
    vec4 sun_colour;
    vec4 sky_colour;
    vec4 ground_colour;
    vec4 zenith_colour;
    vec4 horizon_colour;
    vec4 glow_colour;
    mat4 to_light;            // x and y in metres across the sun's rays; z is shadow-map depth
    vec4 cascades[CASCADES];  // uv = xy of to_light * .z + .xy; .w is a texel in metres
    vec4 shadow;              // a texel in uv; depth per metre
    vec4 clip_origin;         // of the clip volume's map, from the eye
    vec4 clip_layout[2];      // `scale` and `pages_and_margin` of contours.glsl
} view;

// Whatever a pass streamed for this frame. Offsets come by push constant, in units of 16 bytes.
// To read integers, define STREAM_ELEMENT as uvec4: as floats their bits may be denormals or NaNs,
// which a GPU need not keep.
#ifndef STREAM_ELEMENT
#define STREAM_ELEMENT vec4
#endif
layout(set = 0, binding = 2) readonly buffer Stream { STREAM_ELEMENT stream[]; };

// Patterns that follow this are the same in a tiled picture as in a whole one.
#define PICTURE_PIXEL (gl_FragCoord.xy + view.warp.zw)

vec3 earth_drop(vec3 position) {
    return vec3(0.0, 0.0, WARPED != 0 ? view.warp.y * dot(position.xy, position.xy) : 0.0);
}

vec4 to_clip(vec3 position) { return view.to_clip * vec4(position - earth_drop(position), 1.0); }

// The size of one pixel at a position, in metres.
float pixel_size(vec3 position) {
    return mix(max(dot(position, view.forward.xyz), 0.0), 1.0, view.forward.w) / view.screen.z;
}

// With no branch: Mesa 22's software driver compiles a shader that branches on a uniform again
// whenever the view changes, which takes up to 100 ms a frame.
vec3 towards_eye(vec3 position) {
    return -normalize(position * (1.0 - view.forward.w) + view.forward.xyz * view.forward.w);
}

// The position that a depth-buffer value stands for, at a point of the screen from -1 to 1.
vec3 from_depth(vec2 screen, float depth) {
    vec4 position = view.from_clip * vec4(screen, depth, 1.0);
    return position.xyz / position.w + earth_drop(position.xyz / position.w);
}

#endif
