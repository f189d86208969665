// A ray against a node's zenithal map, through its pyramid of maxima. See catalog/relief/payload.py.
#ifndef RELIEF_GLSL
#define RELIEF_GLSL
#include "fade.glsl"
#include "clip.glsl"

layout(set = 1, binding = 0) uniform usampler2DArray maps;

layout(location = 0) in vec3 entry;
layout(location = 1) flat in vec4 origin;
layout(location = 2) flat in vec4 scale;
layout(location = 3) flat in vec4 box;
layout(location = 4) flat in vec2 fade;

const int SIDE = 160;
const int TOP_LEVEL = 5;
const int MAX_STEPS = 400;  // more than any ray needs

struct Hit {
    vec3 position;
    vec3 local;  // in the node's space
    vec3 way;    // of the ray in that space, for one texel of length
    uint texel;
    bool wall;
};

float height_of(uint texel) { return float(texel >> 22); }

// Sets the depth, and discards a ray that misses.
Hit cast_ray() {
    vec3 direction = -towards_eye(entry) * scale.x;
    vec3 start = (entry - origin.xyz) / scale.xyz, way = direction / scale.xyz;
    way = mix(way, vec3(1e-6), lessThan(abs(way), vec3(1e-6)));
    vec3 per = 1.0 / way, onward = step(0.0, way);
    vec3 faces = (mix(vec3(box.xy, 0.0), vec3(box.zw, scale.w), onward) - start) * per;
    vec3 backs = (mix(vec3(box.zw, scale.w), vec3(box.xy, 0.0), onward) - start) * per;
    float end = min(faces.x, min(faces.y, faces.z));
    // An eye between two opposite faces sees neither, and one of them is drawn all the same.
    bool entered = max(backs.x, max(backs.y, backs.z)) > -0.05;
    if (!entered || faded_out(fade)) end = -1.0;

    vec2 nudge = (2.0 * onward.xy - 1.0) * 2e-3;
    float t = 0.0;
    int level = TOP_LEVEL - 1;
    uint texel = 0u;
    bool wall = start.z < scale.w - 0.5;
    for (int i = 0; i < MAX_STEPS && t < end && level >= 0; i++) {
        vec3 here = start + way * t;
        ivec2 cell = clamp(ivec2(here.xy + nudge), 0, SIDE - 1) >> level;
        ivec2 corner = level == 0 ? ivec2(0) : ivec2(SIDE, SIDE - (2 * SIDE >> level));
        texel = texelFetch(maps, ivec3(corner + cell, origin.w), 0).x;
        float height = height_of(texel);
        ivec2 next = cell + ivec2(onward.xy);
        vec2 exits = (vec2(next << level) - start.xy) * per.xy;
        float exit = min(exits.x, exits.y);
        if (height > 0.0 && min(here.z, start.z + way.z * exit) <= height) {
            if (here.z > height) {
                t = (height - start.z) * per.z;
                wall = false;
            }
            level--;
        } else {
            bool leaves_parent = ((exits.x < exits.y ? next.x : next.y) & 1) == 0;
            level = min(level + int(leaves_parent), TOP_LEVEL);
            t = max(exit, t + 1e-3);
            wall = true;
        }
    }
    vec3 position = entry + direction * t, local = start + way * t;
    if (level >= 0 || is_clipped(position)) discard;
    vec4 clip = to_clip(position);
    gl_FragDepth = clip.z / clip.w;
    return Hit(position, local, way, texel, wall && local.z < height_of(texel) - 1.0);
}

#endif
