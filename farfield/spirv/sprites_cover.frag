// Sets a finished key frame's alpha to its coverage: passes use alpha for marks of their own.
#version 460

layout(set = 1, binding = 1) uniform sampler2D depth_map;

layout(location = 0) out vec4 colour;

void main() {
    colour = vec4(0.0, 0.0, 0.0, float(texelFetch(depth_map, ivec2(gl_FragCoord.xy), 0).x > 0.0));
}
