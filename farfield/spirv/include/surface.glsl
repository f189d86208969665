// The interface of a `*.surface.glsl`, which says what a pixel of one material shows.
//
// An invocation goes down a column of pixels, so a global can keep what the last one has loaded.
#include "light.glsl"
#include "frame/output.glsl"

// The kind defines this.
Surface surface_of(Pixel pixel);

// Called once, to copy what is needed of `job.parameters` into globals.
void read_parameters();

// How a position on a plane changes from this pixel to the next across, and to the next down.
void plane_steps(Pixel pixel, vec3 normal, out vec3 across, out vec3 down) {
    float reach = pixel.size * view.screen.z, facing = dot(normal, pixel.to_eye);
    vec3 slide = pixel.to_eye * (1.0 / (facing < 0.0 ? min(facing, -1e-4) : max(facing, 1e-4)));
    across = (view.from_pixel[0].xyz - slide * dot(normal, view.from_pixel[0].xyz)) * reach;
    down = (view.from_pixel[1].xyz - slide * dot(normal, view.from_pixel[1].xyz)) * reach;
}

// The second and third corners' weights at a position, or their change along a step.
vec2 barycentric(vec3 to_second, vec3 to_third, vec3 from_first) {
    vec3 normal = cross(to_second, to_third);
    normal *= 1.0 / max(dot(normal, normal), 1e-30);
    return vec2(dot(cross(to_third, normal), from_first), dot(cross(normal, to_second), from_first));
}

#include "frame/shading.glsl"
