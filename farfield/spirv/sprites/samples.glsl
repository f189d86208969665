// The kept picture: for each pixel a sample of the scene, as two words.
//
// A sample is copied from frame to frame and never blended, so it does not blur. It has a colour, a
// depth, and how far from the pixel's centre it really lies. That offset is the paper's error.
#include "columns.glsl"

layout(constant_id = 10) const int WITH_DEPTH = 0;  // of the shown picture, after its colours

// A sample that lies further off is lost: it only fills a hole, and counts as this wrong for good.
const float LOST_PIXELS = 3.9;
const float OFFSET_STEPS = 32.0;
const int LOST = -128;

struct Sample {
    uint colour;
    float depth;
    vec2 offset;
    bool lost;
};

// What render/sprites/kept_picture.py puts in `job.parameters`.
mat4 forwards;   // from a place and a depth in the last picture to those in this one
mat4 backwards;
ivec2 size;      // with the margins
ivec2 margin;
ivec2 shown_size;
ivec4 area;      // left, top, right and bottom of what is drawn anew
ivec2 drawn_corner;

void read_parameters() {
    Vectors p = job.parameters;
    forwards = mat4(p.at[0], p.at[1], p.at[2], p.at[3]);
    backwards = mat4(p.at[4], p.at[5], p.at[6], p.at[7]);
    size = nearest(p.at[8].xy);
    margin = nearest(p.at[8].zw);
    area = ivec4(nearest(p.at[9].xy), nearest(p.at[9].zw));
    shown_size = nearest(p.at[10].xy);
    drawn_corner = nearest(p.at[10].zw);
}

// They are ordered as the depths are, and the same whether or not a GPU flushes denormals.
uint depth_bits(float depth) { return depth > 1e-30 ? floatBitsToUint(depth) : 0u; }

// `job.pool_0` is the last picture, and `job.pool_1` this one. Their rows are `size.x` long.
Sample sample_at(ivec2 pixel) {
    uvec2 words = pair_at(job.pool_0, pixel.y * size.x + pixel.x);
    ivec2 steps = ivec2(words.x, words.y << 24) >> 24;
    bool lost = steps.x == LOST;
    return Sample(words.x & 0xFFFFFFu, uintBitsToFloat(words.y & ~255u), vec2(lost ? 0 : steps.x, steps.y) * (1.0 / OFFSET_STEPS), lost);
}

void keep(ivec2 pixel, Sample own) {
    ivec2 steps = own.lost ? ivec2(LOST, 0) : nearest(own.offset * OFFSET_STEPS);
    uint depth = depth_bits(own.depth) + 128u & ~255u;
    set_pair(job.pool_1, pixel.y * size.x + pixel.x, uvec2(own.colour | uint(steps.x) << 24, depth | uint(steps.y) & 255u));
}

void show(ivec2 pixel, uint colour, float depth) {
    ivec2 at = pixel - margin;
    if (all(lessThan(uvec2(at), uvec2(shown_size)))) {
        int index = at.y * int(job.stride) + at.x;
        job.target.at[index] = colour | 0xFF000000u;
        if (WITH_DEPTH != 0) job.target.at[index + shown_size.y * int(job.stride)] = depth_bits(depth);
    }
}

// What passes behind the eye goes far off the picture.
vec3 carried(mat4 matrix, vec2 place, float depth) {
    vec4 moved = (matrix[0] * place.x + matrix[3]) + (matrix[1] * place.y + matrix[2] * depth);
    vec3 result = moved.xyz * (1.0 / max(moved.w, 1e-6));
    return vec3(moved.w > 1e-6 ? clamp(result.xy, -1e5, 1e5) : vec2(1e5), depth > 0.0 ? clamp(result.z, 0.0, 1.0) : 0.0);
}

ivec2 pixel_near(vec2 place) { return clamp(nearest(place), ivec2(0), size - 1); }

// `job.indices` has a word for each tile, and `job.draws` an error for each column of a tile.
int tile_index(ivec2 pixel) { return (pixel.y >> 3) * (size.x >> 3) + (pixel.x >> 3); }
