// A ray against a node's zenithal map, through its pyramid of maxima, gives the surface. The two best
// aligned maps are intersected near that hit only: further from it they hold nothing but the skins
// between what they saw.
#version 460
#define SETS_DEPTH FARTHER
#include "mask.glsl"
#include "relief/relief.glsl"

layout(set = 1, binding = 0) uniform usampler2DArray maps;

const int SIDE = 160;
const int TOP_LEVEL = 5;
const int MAX_STEPS = 400;  // more than any ray needs
// In texels along the ray: how far from the zenithal hit a map is searched, and in what steps.
const float REACH = 1.2;
const int SEARCHES = 3;
// Taken off a hit's distance, so that in a near tie the better aligned map wins.
const float PRIORITY_OFFSET = 2.5;

struct Hit {
    bool found;
    vec3 position;
    vec3 local;  // in the node's space
    vec3 way;    // of the ray in that space, for one texel of length
    uint texel;
    bool wall;
};

vec4 scale;
int zenithal;

float height_of(uint texel) { return float(int(texel >> 22)); }

ivec2 texel_at(vec2 place) { return whole(clamp(place, 0.0, float(SIDE - 1))); }

Hit cast_ray(Fragment fragment) {
    vec4 origin = record_vector(fragment.record, ORIGIN), box = record_vector(fragment.record, BOX);
    vec3 entry = position_at(fragment.pixel, fragment.depth), direction = -towards_eye(entry) * scale.x;
    vec3 start = (entry - origin.xyz) / scale.xyz, way = direction / scale.xyz;
    way = mix(way, vec3(1e-6), lessThan(abs(way), vec3(1e-6)));
    vec3 per = 1.0 / way, onward = step(0.0, way);
    vec3 faces = (mix(vec3(box.xy, 0.0), vec3(box.zw, scale.w), onward) - start) * per;
    vec3 backs = (mix(vec3(box.zw, scale.w), vec3(box.xy, 0.0), onward) - start) * per;
    float end = min(faces.x, min(faces.y, faces.z));
    // An eye between two opposite faces sees neither, and one of them is drawn all the same.
    bool entered = max(backs.x, max(backs.y, backs.z)) > -0.05;
    if (!entered || faded_out(fragment)) end = -1.0;

    vec2 nudge = (2.0 * onward.xy - 1.0) * 2e-3;
    ivec2 ahead = nearest(onward.xy);
    float t = 0.0;
    int level = TOP_LEVEL - 1;
    uint texel = 0u;
    bool wall = start.z < scale.w - 0.5;
    for (int i = 0; i < MAX_STEPS && t < end && level >= 0; i++) {
        vec3 here = start + way * t;
        ivec2 cell = texel_at(here.xy + nudge) >> level;
        ivec2 corner = level == 0 ? ivec2(0) : ivec2(SIDE, SIDE - (2 * SIDE >> level));
        texel = texelFetch(maps, ivec3(corner + cell, zenithal), 0).x;
        float height = height_of(texel);
        ivec2 next = cell + ahead;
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
    vec3 local = start + way * t;
    return Hit(level < 0, entry + direction * t, local, way, texel, wall && local.z < height_of(texel) - 1.0);
}

// Where the ray first passes just under an oblique map's surface, if it does.
void intersect(Hit hit, vec4 for_x, vec4 for_y, float offset, inout float closest, inout uint chosen) {
    for (int i = 0; i < SEARCHES; i++) {
        float along = REACH * (2.0 * float(i) / float(SEARCHES - 1) - 1.0);
        vec3 here = hit.local + hit.way * along;
        vec2 place = vec2(dot(for_x.xyz, vec3(here.xz, 1.0)), dot(for_y.xyz, vec3(here.yz, 1.0)));
        uint texel = texelFetch(maps, ivec3(texel_at(place), nearest(max(for_x.w, 0.0))), 0).x;
        float under = height_of(texel) - here.z;
        // A roof's texel says nothing of the wall under its edge, nor a wall's of the roof.
        bool alike = (int(texel & 127u) >= BEARINGS * (TILTS - 2)) == hit.wall;
        bool met = for_x.w >= 0.0 && texel >> 22 != 0u && alike && under > -0.5 * for_y.w && under < for_y.w;
        if (met && along - offset < closest) {
            closest = along - offset;
            chosen = texel;
        }
    }
}

// Such a roof is a flight of steps in the map. Their risers are no walls, and nor is the part of
// the lowest one that is above the eaves, half a texel's rise under the top.
bool on_sloping_roof(Hit hit, vec3 side) {
    vec3 normal = normal_of(hit.texel);
    float rise = scale.x / scale.z * dot(normal, side) / max(normal.z, 0.5);
    float top = height_of(hit.texel) - 1.0;
    float drop = top - height_of(texelFetch(maps, ivec3(texel_at(hit.local.xy + 0.5 * side.xy), zenithal), 0).x);
    return drop < 2.0 * rise || top - hit.local.z < 0.5 * rise;
}

uint word_of(Hit hit, uint record) {
    vec2 off_grid = abs(hit.local.xy - round(hit.local.xy));
    vec3 side = vec3(-sign(hit.way.xy) * step(off_grid, off_grid.yx + vec2(0.0, -1e-9)), 0.0);
    hit.wall = hit.wall && !on_sloping_roof(hit, side);
    float closest = 0.0;
    uint texel = hit.texel;
    for (uint map = 0u; map < 2u; map++) {
        uint at = SHEARS + 2u * map;
        intersect(hit, record_vector(record, at), record_vector(record, at + 1u), float(2u - map) * PRIORITY_OFFSET, closest, texel);
    }
    int quarter = side.x > 0.0 ? 0 : side.x < 0.0 ? 2 : side.y > 0.0 ? 1 : 3;
    bool unseen = hit.wall && closest == 0.0;
    return unseen ? UNSEEN_WALL | uint(BEARINGS * (TILTS - 1) + quarter * BEARINGS / 4) : texel & UNSEEN_WALL - 1u;
}

bool covers(inout Fragment fragment) {
    scale = record_vector(fragment.record, SCALE);
    zenithal = nearest(record_vector(fragment.record, ORIGIN).w);
    Hit hit = cast_ray(fragment);
    if (!hit.found) return false;
    vec4 clip = to_clip(hit.position);
    fragment.depth = clip.z / clip.w;
    fragment.word = word_of(hit, fragment.record);
    return true;
}
