// The zenithal map gives the surface. The two best aligned maps are intersected near that hit
// only: further from it they hold nothing but the skins between what they saw.
#version 460
#include "glass.glsl"
#include "light.glsl"
#include "relief/relief.glsl"

layout(location = 5) flat in vec3 wall_colour;
layout(location = 6) flat in vec4 shears[4];
layout(location = 0) out vec4 colour;

const int BEARINGS = 24;
const int TILTS = 5;
const float TYPICAL_HEIGHT = 10.0;
// In texels along the ray: how far from the zenithal hit a map is searched, and in what steps.
const float REACH = 1.2;
const int SEARCHES = 3;
// Taken off a hit's distance, so that in a near tie the better aligned map wins.
const float PRIORITY_OFFSET = 2.5;

// Where the ray first passes just under an oblique map's surface, if it does.
void intersect(Hit hit, vec4 for_x, vec4 for_y, float offset, inout float nearest, inout uint chosen) {
    for (int i = 0; i < SEARCHES; i++) {
        float along = REACH * (2.0 * float(i) / float(SEARCHES - 1) - 1.0);
        vec3 here = hit.local + hit.way * along;
        vec2 place = vec2(dot(for_x.xyz, vec3(here.xz, 1.0)), dot(for_y.xyz, vec3(here.yz, 1.0)));
        uint texel = texelFetch(maps, ivec3(clamp(ivec2(place), 0, SIDE - 1), max(for_x.w, 0.0)), 0).x;
        float under = height_of(texel) - here.z;
        // A roof's texel says nothing of the wall under its edge, nor a wall's of the roof.
        bool alike = (int(texel & 127u) >= BEARINGS * (TILTS - 2)) == hit.wall;
        bool met = for_x.w >= 0.0 && texel >> 22 != 0u && alike && under > -0.5 * for_y.w && under < for_y.w;
        if (met && along - offset < nearest) {
            nearest = along - offset;
            chosen = texel;
        }
    }
}

vec3 normal_of(uint texel) {
    int code = int(texel & 127u);
    float bearing = float(code % BEARINGS) * (6.2831853 / float(BEARINGS));
    float up = 1.0 - float(code / BEARINGS) / float(TILTS - 1);
    up *= 1.5 - 0.5 * up * up;  // close to the cosine of the tilt
    return vec3(sqrt(max(1.0 - up * up, 0.0)) * vec2(cos(bearing), sin(bearing)), up);
}

// Such a roof is a flight of steps in the map. Their risers are no walls, and nor is the part of
// the lowest one that is above the eaves, half a texel's rise under the top.
bool on_sloping_roof(Hit hit, vec3 side) {
    vec3 normal = normal_of(hit.texel);
    float rise = scale.x / scale.z * dot(normal, side) / max(normal.z, 0.5);
    ivec2 before = clamp(ivec2(hit.local.xy + 0.5 * side.xy), 0, SIDE - 1);
    float top = height_of(hit.texel) - 1.0;
    float drop = top - height_of(texelFetch(maps, ivec3(before, origin.w), 0).x);
    return drop < 2.0 * rise || top - hit.local.z < 0.5 * rise;
}

void main() {
    Hit hit = cast_ray();
    vec2 off_grid = abs(hit.local.xy - round(hit.local.xy));
    vec3 side = vec3(-sign(hit.way.xy) * step(off_grid, off_grid.yx + vec2(0.0, -1e-9)), 0.0);
    hit.wall = hit.wall && !on_sloping_roof(hit, side);
    float nearest = 0.0;
    uint texel = hit.texel;
    intersect(hit, shears[0], shears[1], 2.0 * PRIORITY_OFFSET, nearest, texel);
    intersect(hit, shears[2], shears[3], PRIORITY_OFFSET, nearest, texel);
    vec3 root = vec3(texel >> 17 & 31u, texel >> 12 & 31u, texel >> 7 & 31u) / 31.0;
    vec3 albedo = root * root, normal = normal_of(texel);
    if (hit.wall && nearest == 0.0) {  // a wall that no loaded map saw
        normal = side;
        albedo = wall_colour;
    }
    // The true surface may be half a texel further out, and the mesh is what casts the shadows.
    vec3 lit_at = hit.position + normal * (0.5 * scale.x);
    // Lit as the mesh lights a wall at a typical height, which is all that can be seen from afar.
    float shelter = normal.z < 0.5 ? SHELTER : 0.0;
    vec3 matt = albedo * cleanness(TYPICAL_HEIGHT, shelter);
    colour = vec4(shade(matt, normal, lit_at, openness(TYPICAL_HEIGHT, shelter)), 1.0);
    if (OUTPUT == RADIANCE) colour.rgb += bounced(albedo, shelter);
}
