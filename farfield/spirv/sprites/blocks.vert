// A point for each block of the picture. Most blocks are a bilinear patch of the key frame, which
// costs one tap a pixel. Those in which the lattice strays from that patch are solved in full.
#version 460
#include "sprites/sprites.glsl"

layout(constant_id = 11) const int STEP = 4;   // pixels between the lattice's points
layout(constant_id = 12) const int ROUGH = 0;  // 1: only the blocks that no patch fits
const int STEPS = 4;
const float SLACK = 0.4;  // of the tolerance

layout(set = 2, binding = 0) uniform sampler2D lattice;

layout(location = 6) flat out vec4 start_and_x;
layout(location = 7) flat out vec4 y_and_xy;
layout(location = 8) flat out vec2 top_left;

vec3 solved(ivec2 at) { return texelFetch(lattice, clamp(at, ivec2(0), textureSize(lattice, 0) - 1), 0).xyz; }

void main() {
    const int SIDE = STEP * STEPS;
    int columns = (int(push.size.x) + SIDE - 1) / SIDE;
    ivec2 block = ivec2(gl_VertexIndex % columns, gl_VertexIndex / columns), first = block * STEPS;
    vec2 start = solved(first).xy;
    vec2 x = solved(first + ivec2(STEPS, 0)).xy - start, y = solved(first + ivec2(0, STEPS)).xy - start;
    vec2 xy = solved(first + STEPS).xy - start - x - y;
    top_left = vec2(block * SIDE);
    start_and_x = vec4(start, x / SIDE);
    y_and_xy = vec4(y / SIDE, xy / (SIDE * SIDE));
    describe_warp();

    // A point is clipped by its centre, so one at the rim moves in, and then no patch fits.
    vec2 middle = top_left + SIDE / 2, centre = min(middle, push.size.xy - 1.0);
    bool moved = centre != middle, drawn = ROUGH != 0 ? moved : !moved;
    if (ROUGH != 0) {
        // One more ring of points, for the tip of a peak that comes in between two of them.
        ivec2 last = textureSize(lattice, 0) - 1 - first;
        for (int row = -1; row <= STEPS + 1; row++) {
            for (int column = -1; column <= STEPS + 1; column++) {
                ivec2 at = clamp(ivec2(column, row), -first, last);
                vec3 found = texelFetch(lattice, first + at, 0).xyz;
                vec2 share = vec2(at) / STEPS;
                vec2 miss = (start + share.x * x + share.y * (y + share.x * xy) - found.xy) * tolerances.xy;
                bool inside = min(row, column) >= 0 && max(row, column) <= STEPS;
                drawn = drawn || found.z == 0.0 || !(dot(miss, miss) < (inside ? SLACK * SLACK : 1.0));
            }
        }
    }
    gl_Position = vec4(drawn ? 2.0 * centre * pixel_uv - 1.0 : vec2(-9.0), 0.0, 1.0);
    gl_PointSize = SIDE;
}
