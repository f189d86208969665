// One triangle over the whole target.
#version 460
#include "atmosphere.glsl"
#include "view.glsl"

layout(location = 0) out vec2 screen;  // from -1 to 1
layout(location = 1) noperspective out vec3 ray;  // advances one metre ahead, as exaggerated
layout(location = 2) noperspective out float ray_to_sun;
layout(location = 3) flat out Air air;

void main() {
    screen = vec2(gl_VertexIndex & 2, gl_VertexIndex << 1 & 2) * 2.0 - 1.0;
    bool parallel = view.forward.w > 0.0;
    vec3 near = from_depth(screen, 1.0), stretch = vec3(1.0, 1.0, view.warp.x);
    ray = parallel ? view.forward.xyz / stretch : near / dot(near, view.forward.xyz) * stretch;
    ray_to_sun = dot(ray, view.sun_direction.xyz);
    float thinning = 1.0 + max(view.eye.z - view.eye.w, 0.0) / HAZE_HEIGHT;
    vec2 haze = vec2(thinning / view.to_clip[3].z, 1.0 / (HAZE_HEIGHT * stretch.z));
    haze *= thinning / HAZE_PER_METRE;
    air = Air(
        view.horizon_colour.rgb, view.zenith_colour.rgb, view.glow_colour.rgb,
        parallel ? vec2(1e30, 0.0) : haze);
    gl_Position = vec4(screen, 0.0, 1.0);
}
