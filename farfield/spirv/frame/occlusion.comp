// The compute rasteriser's occlusion query: whether a box is in front of any pixel's depth.
#version 460
#include "columns.glsl"

layout(buffer_reference, std430, buffer_reference_align = 4) coherent buffer Answers { uint at[]; };

// How far ahead a pixel's ray enters the box's slab on each axis, and how far it leaves it.
void slabs(vec3 low, vec3 high, vec3 ray, out vec3 enters, out vec3 leaves) {
    vec3 per = 1.0 / mix(ray, vec3(1e-20), equal(ray, vec3(0.0)));
    enters = min(low * per, high * per);
    leaves = max(low * per, high * per);
}

bool in_front(vec3 enters, vec3 leaves, float depth) {
    float enter = max(max(enters.x, enters.y), enters.z), leave = min(min(leaves.x, leaves.y), leaves.z);
    return enter <= leave && leave > 0.0 && enter * depth * view.from_pixel[2].w <= 1.0;
}

// Between a column's two ends those distances are monotonic, unless the ray turns about on an axis.
bool may_show(vec3 low, vec3 high, ivec2 top, float farthest) {
    vec3 upper = unprojected(top, 0.0).xyz, lower = upper + float(TILE - 1) * view.from_pixel[1].xyz;
    vec3 enters[2], leaves[2];
    slabs(low, high, upper, enters[0], leaves[0]);
    slabs(low, high, lower, enters[1], leaves[1]);
    bvec3 turns = lessThanEqual(upper * lower, vec3(0.0));
    return in_front(mix(min(enters[0], enters[1]), vec3(-1e30), turns), mix(max(leaves[0], leaves[1]), vec3(1e30), turns), farthest);
}

bool shows(vec3 low, vec3 high, ivec2 top, int last_row) {
    bool found = false;
    [[unroll]] for (int row = 0; row < TILE; row++) {
        ivec2 pixel = ivec2(top.x, min(top.y + row, last_row));
        vec3 enters, leaves;
        slabs(low, high, unprojected(pixel, 0.0).xyz, enters, leaves);
        bool own = in_front(enters, leaves, view.depth.at[pixel.y * view.grid.x + pixel.x]);
        found = found || own;
    }
    return found;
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
            float farthest = view.farthest.at[column_index(x, top)];
            // Most columns of a hidden box are wholly in front of its nearest corner.
            [[dont_flatten]] if (least_ahead * farthest * view.from_pixel[2].w <= 1.0) {
                [[dont_flatten]] if (may_show(low, high, ivec2(x, top), farthest)) found = shows(low, high, ivec2(x, top), last.y);
            }
        }
        if (found) atomicOr(answers.at[box], 1u);
    }
}
