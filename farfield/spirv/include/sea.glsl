// Where a pixel's ray meets the sea.
#ifndef SEA_GLSL
#define SEA_GLSL
#include "view.glsl"

layout(push_constant) uniform Sea { float height; } sea;  // from the eye

layout(location = 0) in vec2 screen;

// Sets the depth, and discards a ray that misses.
vec3 meet_sea() {
    vec3 start = from_depth(screen, 1.0);
    vec3 way = view.forward.w > 0.0 ? from_depth(screen, 0.0) - start : start / view.to_clip[3].z;
    // Lifted by a tenth of a pixel, or ground that lies just at sea level would flicker through.
    float above = start.z - sea.height - 0.1 * view.forward.w / view.screen.z;
    float descent = -way.z + 0.1 * (1.0 - view.forward.w) / view.screen.z;
    float bend = view.warp.y * dot(way.xy, way.xy);
    float root = descent * descent - 4.0 * bend * above;
    if (above <= 0.0 || descent <= 0.0 || root < 0.0) discard;
    vec3 position = start + way * (2.0 * above / (descent + sqrt(root)));
    vec4 clip = view.to_clip * vec4(position, 1.0);
    gl_FragDepth = max(clip.z / clip.w, 1e-12);
    return position + earth_drop(position);
}

#endif
