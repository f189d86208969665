// A ray against a node's zenithal map, through its pyramid of maxima, gives the surface. The two best
// aligned maps give walls their look, and are intersected near that hit only: further from it they hold nothing but the skins
// between what they saw.
#version 460
#define SETS_DEPTH FARTHER
#include "mask.glsl"
#include "relief/relief.glsl"

const int SIDE = 160, STRIDE = 240;  // a zenithal map has its pyramid beside it
const int TOP_LEVEL = 5, QUARTER = BEARINGS / 4;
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

// The maps are in a buffer, which a software driver reads much faster than a texture.
int first_texel(float layer) { return nearest(max(layer, 0.0)) * (SIDE * STRIDE); }

uint fetch(int map, int stride, ivec2 at) { return job.pool_1.at[map + at.y * stride + at.x]; }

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
    bool wall = start.z < scale.w - 0.05;
    for (int i = 0; i < MAX_STEPS && t < end && level >= 0; i++) {
        vec3 here = start + way * t;
        ivec2 cell = texel_at(here.xy + nudge) >> level;
        ivec2 corner = level == 0 ? ivec2(0) : ivec2(SIDE, SIDE - (2 * SIDE >> level));
        texel = fetch(zenithal, STRIDE, corner + cell);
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
    return Hit(level < 0, entry + direction * t, local, way, texel, wall);
}

// Where the ray first passes just under a wall of an oblique map, if it does. The wall must face both
// `bearings`: that of the side that was hit, and that of the eye.
void intersect(Hit hit, vec2 bearings, vec4 for_x, vec4 for_y, float offset, inout float closest, inout uint chosen) {
    [[unroll]] for (int i = 0; i < SEARCHES; i++) {
        float along = REACH * (2.0 * float(i) / float(SEARCHES - 1) - 1.0);
        vec3 here = hit.local + hit.way * along;
        vec2 place = vec2(dot(for_x.xyz, vec3(here.xz, 1.0)), dot(for_y.xyz, vec3(here.yz, 1.0)));
        uint texel = fetch(first_texel(for_x.w), SIDE, texel_at(place));
        float under = height_of(texel) - here.z;
        int code = int(texel & 127u);
        vec2 turns = abs(fract(float(code) * (1.0 / float(BEARINGS)) - bearings + 0.5) - 0.5);
        bool alike = code >= BEARINGS * (TILTS - 2) && turns.x < 0.25 && turns.y < 0.25;
        bool met = for_x.w >= 0.0 && texel >> 22 != 0u && alike && under > -0.5 * for_y.w && under < for_y.w;
        if (met && along - offset < closest) {
            closest = along - offset;
            chosen = texel;
        }
    }
}

float height_near(Hit hit, vec2 step) { return height_of(fetch(zenithal, STRIDE, texel_at(hit.local.xy + step))); }

// Such a roof is a flight of steps in the map. Their risers are no walls. The lowest one rises half a
// step above the eaves, but most of that counts as wall, since the last step behind sticks out of the roof.
bool on_sloping_roof(Hit hit, vec2 side) {
    vec3 normal = normal_of(hit.texel);
    vec2 fall = normal.xy * (scale.x / scale.z / max(normal.z, 0.5));
    float top = height_of(hit.texel), before = height_near(hit, 0.5 * side);
    bool eaves = top - hit.local.z < -0.2 * dot(fall, normalize(hit.way.xy));
    return eaves || before > 0.0 && top - before < 2.0 * abs(dot(fall, side)) + 2.5;
}

// A ridge between two texels is not in the map. It would hide the near part of a step that falls away
// from the eye, and so that part is turned round.
uint roof_seen(Hit hit) {
    uint word = hit.texel & UNSEEN_WALL - 1u;
    vec3 normal = normal_of(word);
    vec2 per = 1.0 / abs(hit.way.xy), passed = fract(hit.local.xy * sign(hit.way.xy) + 2e-3);
    vec2 behind = passed * per, ahead = per - behind;
    float inside = min(behind.x, behind.y), across = inside + min(ahead.x, ahead.y);
    bool hidden = scale.x / scale.z * dot(normal.xy, hit.way.xy) * across > -hit.way.z * inside * normal.z;
    int half_turn = int(word & 127u) % BEARINGS < BEARINGS / 2 ? BEARINGS / 2 : -BEARINGS / 2;
    return hidden && normal.z < 0.99 && normal.z > 0.3 ? word + uint(half_turn) : word;
}

// A wall that is askew to the map is a flight of steps in it. This is by how many bearings it is
// turned from the side that was hit, going by the texels to either hand.
int turn_of_wall(Hit hit, vec2 side) {
    float slope = 0.0;
    [[unroll]] for (int i = 0; i < 4; i++) {
        float hand = i < 2 ? 1.0 : -1.0;
        slope += height_near(hit, side * (float(i & 1) - 0.5) + hand * vec2(-side.y, side.x)) > hit.local.z ? hand : 0.0;
    }
    return nearest(-1.6 * slope);
}

// Under a sloping roof the walls are square to the ridge, and two of them face the eye, whose bearing is in
// turns. Near their corner the map cannot tell them apart, and each has the share that it has of a square house.
int wall_under_roof(Hit hit, int roof, float to_eye) {
    int first = roof + QUARTER * whole(4.0 * (to_eye - float(roof) * (1.0 / float(BEARINGS))) + 8.0);
    float angle = float(first) * (6.2831853 / float(BEARINGS));
    vec2 one = vec2(cos(angle), sin(angle)), other = vec2(-one.y, one.x);
    bool one_goes_on = height_near(hit, 1.3 * other - 0.7 * one) > hit.local.z;
    bool other_goes_on = height_near(hit, 1.3 * one - 0.7 * other) > hit.local.z;
    vec2 shown = abs(hit.way.xy * mat2(one, other));
    bool chance = fract(dot(hit.local.xy, vec2(7.31, 5.77))) * (shown.x + shown.y) < shown.x;
    return first + ((one_goes_on == other_goes_on ? chance : one_goes_on) ? 0 : QUARTER);
}

uint word_of(Hit hit, uint record) {
    vec2 off_grid = abs(hit.local.xy - round(hit.local.xy));
    vec2 side = -sign(hit.way.xy) * step(off_grid, off_grid.yx + vec2(0.0, -1e-9));
    [[dont_flatten]] if (!hit.wall || on_sloping_roof(hit, side)) return roof_seen(hit);
    int quarter = side.x > 0.0 ? 0 : side.x < 0.0 ? 2 : side.y > 0.0 ? 1 : 3, roof = int(hit.texel & 127u), bearing;
    vec2 bearings = vec2(0.25 * float(quarter), atan(-hit.way.y, -hit.way.x) * (1.0 / 6.2831853));
    bool pitched = roof >= BEARINGS;
    [[dont_flatten]] if (pitched) bearing = wall_under_roof(hit, roof, bearings.y);
    else bearing = QUARTER * quarter + turn_of_wall(hit, side);
    uint normal = uint(BEARINGS * (TILTS - 1) + (bearing + BEARINGS) % BEARINGS), texel = 0u;
    if (pitched) bearings.x = float(bearing) * (1.0 / float(BEARINGS));
    float closest = 0.0;
    [[unroll]] for (uint map = 0u; map < 2u; map++) {
        uint at = SHEARS + 2u * map;
        intersect(hit, bearings, record_vector(record, at), record_vector(record, at + 1u), float(2u - map) * PRIORITY_OFFSET, closest, texel);
    }
    return texel == 0u ? UNSEEN_WALL | normal : (pitched ? texel & ~127u | normal : texel) & UNSEEN_WALL - 1u;
}

bool covers(inout Fragment fragment) {
    scale = record_vector(fragment.record, SCALE);
    zenithal = first_texel(record_vector(fragment.record, ORIGIN).w);
    Hit hit = cast_ray(fragment);
    if (!hit.found) return false;
    vec4 clip = to_clip(hit.position);
    fragment.depth = clip.z / clip.w;
    fragment.word = word_of(hit, fragment.record);
    return true;
}
