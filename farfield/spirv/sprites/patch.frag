// A block that is a bilinear patch of the key frame.
#version 460

layout(set = 1, binding = 0) uniform sampler2D key_picture;

layout(location = 6) flat in vec4 start_and_x;
layout(location = 7) flat in vec4 y_and_xy;
layout(location = 8) flat in vec2 top_left;
layout(location = 0) out vec4 colour;

void main() {
    vec2 at = gl_FragCoord.xy - top_left;
    vec2 place = start_and_x.xy + at.x * start_and_x.zw + at.y * (y_and_xy.xy + at.x * y_and_xy.zw);
    colour = textureLod(key_picture, place, 0.0);
}
