#version 460
#include "view.glsl"

layout(location = 0) in uvec4 vertex;  // x, y, z, and whether it is the foot of a skirt
layout(location = 1) in vec4 origin;   // w: the normal map's layer
layout(location = 2) in vec4 scale;    // w: the colour texture's layer, or -1
layout(location = 3) in vec4 normal_transform;
layout(location = 4) in vec4 colour_transform;
layout(location = 5) in vec3 error_and_fade;

layout(location = 0) out vec3 position;
layout(location = 1) out vec4 uv;
layout(location = 2) flat out vec2 layers;
layout(location = 3) flat out vec2 fade;

void main() {
    vec3 stored = vec3(vertex.xyz);
    position = origin.xyz + scale.xyz * stored;
    // No border dips under the source, so a crack is at most the tile's own error. Between exact
    // tiles, rounding can still leave pinholes.
    if (vertex.w != 0) position.z -= max(error_and_fade.x, 0.125 * pixel_size(position));
    uv = stored.xyxy * vec4(normal_transform.xy, colour_transform.xy)
        + vec4(normal_transform.zw, colour_transform.zw);
    layers = vec2(origin.w, scale.w);
    fade = error_and_fade.yz;
    gl_Position = to_clip(position);
}
