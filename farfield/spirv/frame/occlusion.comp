// The compute rasteriser's occlusion query: whether a box is in front of any pixel's depth.
#version 460
#include "columns.glsl"

layout(buffer_reference, std430, buffer_reference_align = 4) coherent buffer Answers { uint at[]; };

bool shows(vec3 low, vec3 high, ivec2 pixel) {
    vec3 ray = unprojected(pixel, 0.0).xyz;
    vec3 per = 1.0 / mix(ray, vec3(1e-20), equal(ray, vec3(0.0)));
    vec3 enters = min(low * per, high * per), leaves = max(low * per, high * per);
    float enter = max(max(enters.x, enters.y), enters.z), leave = min(min(leaves.x, leaves.y), leaves.z);
    float depth = view.depth.at[pixel.y * view.grid.x + pixel.x];
    return enter <= leave && leave > 0.0 && enter * depth * view.from_pixel[2].w <= 1.0;
}

void main() {
    begin(0u);
    int box = dealt(gl_WorkGroupID.x, gl_NumWorkGroups.x);
    if (box >= int(job.end)) return;
    vec3 low = job.parameters.at[2 * box].xyz, high = job.parameters.at[2 * box + 1].xyz;
    vec4 extent = vec4(1e9, 1e9, -1e9, -1e9);
    float least_ahead = 1e30;
    [[unroll]] for (int i = 0; i < 8; i++) {
        vec4 clip = to_clip(mix(low, high, bvec3(i & 1, i & 2, i & 4)));
        vec2 place = clip.xy / max(clip.w, 1e-6);
        extent = vec4(min(extent.xy, place), max(extent.zw, place));
        least_ahead = min(least_ahead, clip.w);
    }
    extent = least_ahead > 1e-6 ? clamp(extent, -1.0, 1.0) : vec4(-1.0, -1.0, 1.0, 1.0);
    ivec2 first = whole((0.5 + 0.5 * extent.xy) * view.screen.xy);
    ivec2 last = whole(min((0.5 + 0.5 * extent.zw) * view.screen.xy, view.screen.xy - 1.0));
    Answers answers = Answers(job.target);
    for (int top = first.y & -TILE; top <= last.y && answers.at[box] == 0u; top += TILE) {
        bool found = false;
        for (int x = first.x + lane(); x <= last.x && !found; x += int(gl_WorkGroupSize.x)) {
            // Most columns of a hidden box are wholly in front of its nearest corner.
            if (least_ahead * view.farthest.at[column_index(x, top)] * view.from_pixel[2].w <= 1.0) {
                for (int y = max(top, first.y); y <= min(top + TILE - 1, last.y); y++) found = found || shows(low, high, ivec2(x, y));
            }
        }
        if (found) atomicOr(answers.at[box], 1u);
    }
}
