#version 460
#include "far_field/lumisphere.glsl"
#include "splat.glsl"

layout(constant_id = 10) const int DEPTH_ONLY = 0;
layout(constant_id = 12) const int ROUND = 0;

layout(set = 1, binding = 1) uniform sampler2DArray clusters;

layout(location = 0) in uvec4 place;
layout(location = 1) in vec4 stored;
layout(location = 2) in vec4 corner;  // w: a voxel in metres
layout(location = 3) in vec3 node;    // the fade, and the layer of the clusters

layout(location = 0) flat out vec3 position;
layout(location = 1) flat out vec4 radiance;

void main() {
    position = corner.xyz + corner.w * (vec3(place.xyz) + 0.5);
    radiance = vec4(1.0);
    if (DEPTH_ONLY == 0) {
        vec3 at = vec3(in_patch(towards_eye(position)), node.z);
        radiance = as_baked(pcf_colour(clusters, stored, at, vec2(1.0 / float(PATCHES_A_ROW * DIRECTIONS))).rgb);
    }
    gl_PointSize = splat_size(position, corner.w, ROUND != 0);
    gl_Position = to_clip(position);
    // The dither of fade.glsl, at the pixel of the point's middle.
    vec2 pixel = floor((0.5 + 0.5 * gl_Position.xy / gl_Position.w) * view.screen.xy) + 0.5 + view.warp.zw;
    float noise = fract(52.9829189 * fract(dot(pixel, vec2(0.06711056, 0.00583715))));
    if (noise < node.x || noise >= node.y) gl_Position = vec4(0.0, 0.0, -1.0, 1.0);
}
