// Where a pixel's ray meets the sea. The record has its height, from the eye.
#version 460
#define SETS_DEPTH ANYWHERE
#include "mask.glsl"

bool covers(inout Fragment fragment) {
    bool parallel = view.forward.w > 0.0;
    vec3 near = unprojected(fragment.pixel, 1.0).xyz;
    vec3 start = parallel ? near : vec3(0.0), way = parallel ? -view.from_pixel[2].xyz : near;
    // Lifted by a tenth of a pixel, or ground that lies just at sea level would flicker through.
    float above = start.z - record_vector(fragment.record, 0u).x - 0.1 * view.forward.w / view.screen.z;
    float descent = -way.z + 0.1 * (1.0 - view.forward.w) / view.screen.z;
    float root = descent * descent - 4.0 * view.warp.y * dot(way.xy, way.xy) * above;
    float along = 2.0 * above / (descent + sqrt(max(root, 0.0)));
    fragment.depth = clamp(parallel ? 1.0 - along : 1.0 / (along * view.from_pixel[2].w), 1e-12, 1.0);
    return above > 0.0 && descent > 0.0 && root >= 0.0;
}
