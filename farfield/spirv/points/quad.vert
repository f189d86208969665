#version 460
#include "view.glsl"

const float ATLAS = 288.0;  // as in catalog/points/payload.py
const float TILT = 0.125;

layout(location = 0) in vec3 corner;  // in cells
layout(location = 1) in uvec2 texel;
layout(location = 2) in vec4 normal;
layout(location = 3) in vec4 outward;  // from the quad's middle
layout(location = 4) in vec4 node;     // its corner; w: its cell
layout(location = 5) in vec4 node_layers;

layout(location = 0) out vec3 position;
layout(location = 1) out vec2 uv;
layout(location = 2) flat out vec3 layers;

void main() {
    position = node.xyz + node.w * corner;
    // Far edges rise and near edges sink, so quads overlap like shingles and no crack between
    // them faces the viewer (Wahl, thesis, figure 3.3).
    vec3 to_eye = towards_eye(position);
    float lift = clamp(-2.0 * dot(outward.xyz, to_eye), -1.0, 1.0) * sign(dot(normal.xyz, to_eye));
    position += normal.xyz * (lift * TILT * node.w);
    uv = (vec2(texel) + 0.5) / ATLAS;
    layers = node_layers.xyz;
    gl_Position = to_clip(position);
}
