// What the samples of a tile's column show in plan, and how that changes from one to the next.

// In `job.indices`, by material.
const uint BARE = 0u;
const uint SURFACE = 1u;
const uint SCAN = 2u;
const uint SOLID = 3u;  // a SURFACE with walls

const float LONGEST_STEP = 64.0;  // to the next sample, in samples' sizes
const float STEEPEST = 6.5;       // the tangent of a wall
const float PLUMB_SAMPLES = 3.0;

#define EACH_ROW [[unroll]] for (int row = 0; row < TILE; row++)

vec2 place[TILE];
mat2 to_samples[TILE];  // from a step in plan
vec2 slope[TILE];
float size[TILE];
bool takes[TILE];       // the drape
uint sloping;           // a bit for each row

// Two axes in plan: across the tile's columns, and across its rows. Along them, and along x and y,
// the least and the greatest that a primitive can be at and still reach a sample.
mat2 to_tile;
vec4 low, high;

// The mean of two differences; or if they are far apart, the smaller, which crosses no edge.
float limited(float before, float after) {
    float least = max(min(before, after), min(max(before, after), 0.0)), mean = 0.5 * (before + after);
    return abs(mean) < 2.5 * abs(least) ? mean : least;
}

// `reach` is in samples. Unless the column is `mixed`, it shows nothing BARE and no SCAN.
void measure_column(int x, int top, bool mixed, float reach) {
    int stride = view.grid.x, bottom = int(view.screen.y) - 1, right = int(view.screen.x) - 1;
    int other = clamp(x + 2 * (x & 1) - 1, 0, right);
    float depths[TILE + 2], beside[TILE];
    depths[0] = view.depth.at[max(top - 1, 0) * stride + x];
    depths[TILE + 1] = view.depth.at[min(top + TILE, bottom) * stride + x];
    EACH_ROW {
        vec2 pair = uintBitsToFloat(pair_at(Words(view.depth), uint((top + row) * stride + x) >> 1));
        depths[row + 1] = (x & 1) == 0 ? pair.x : pair.y;
        beside[row] = (x & 1) == 0 ? pair.y : pair.x;
    }
    vec3 ray = view.forward.w != 0.0 ? view.from_pixel[2].xyz : unprojected(ivec2(x & -TILE, top) + TILE / 2, 0.0).xyz;
    vec2 downward = view.from_pixel[1].xy * ray.z - ray.xy * view.from_pixel[1].z, rightward = view.from_pixel[0].xy;
    downward *= inversesqrt(dot(downward, downward) + 1e-37), rightward *= inversesqrt(dot(rightward, rightward) + 1e-37);
    to_tile = mat2(-downward.y, -rightward.y, downward.x, rightward.x);
    sloping = 0u;
    low = vec4(1e18), high = vec4(-1e18);
    EACH_ROW {
        int y = top + row;
        float depth = depths[row + 1], inner = beside[row] - depth, outer = depth - view.depth.at[y * stride + other];
        float up = depth - depths[row], down = depths[row + 2] - depth;
        vec2 gradient = vec2(other == x ? inner : (x ^ 1) > right ? outer : limited(inner, outer), y == 0 ? down : y == bottom ? up : limited(up, down));
        gradient.x *= float(1 - 2 * (x & 1));
        vec4 homogeneous = unprojected(ivec2(x, y), max(depth, 1e-12));
        float scale = 1.0 / homogeneous.w;
        vec3 position = homogeneous.xyz * scale, deeper = view.from_pixel[2].xyz - position * view.from_pixel[2].w;
        uint sort = SURFACE;
        [[dont_flatten]] if (mixed && depth > 0.0) {
            sort = job.indices.at[view.ids.at[2 * (y * stride + x)] >> RECORD_BITS];
            // Splats have no slope to speak of, and are taken for level.
            if (sort == SCAN) gradient = vec2(view.from_pixel[0].z, view.from_pixel[1].z) / -(deeper.z + 1e-20);
        }
        float most = LONGEST_STEP * length(view.from_pixel[0].xyz) * inversesqrt(dot(deeper, deeper));
        gradient = clamp(gradient, -most, most);
        vec3 a = (view.from_pixel[0].xyz + deeper * gradient.x) * scale, b = (view.from_pixel[1].xyz + deeper * gradient.y) * scale;
        vec3 normal = cross(a, b);
        takes[row] = depth > 0.0 && sort != BARE && x <= right && dot(normal.xy, normal.xy) < STEEPEST * STEEPEST * normal.z * normal.z;
        float inverse = takes[row] ? 1.0 / normal.z : 1.0;
        place[row] = position.xy;
        to_samples[row] = mat2(b.y, -a.y, -b.x, a.x) * inverse;
        slope[row] = normal.xy * inverse;
        sloping |= dot(slope[row], slope[row]) > 0.1 ? 1u << row : 0u;
        size[row] = pixel_size(position);
        vec4 across = vec4(to_tile * a.xy, a.xy), along = vec4(to_tile * b.xy, b.xy), middle = vec4(to_tile * position.xy, position.xy);
        vec4 radius = sqrt(across * across + along * along) * reach;
        low = takes[row] ? min(low, middle - radius) : low;
        high = takes[row] ? max(high, middle + radius) : high;
    }
}

// Whether a solid goes on straight up and down from a sample. Differences to its neighbours miss that
// at the corner between two walls.
bool is_plumb(ivec2 at) {
    int index = at.y * view.grid.x + at.x;
    [[dont_flatten]] if (job.indices.at[view.ids.at[2 * index] >> RECORD_BITS] != SOLID) return false;
    vec3 position = position_at(at, view.depth.at[index]);
    vec4 clip = to_clip(position);
    vec2 upward = (view.to_clip[2].xy * clip.w - clip.xy * view.to_clip[2].w) * view.screen.xy;
    ivec2 step = nearest(upward * (PLUMB_SAMPLES / (max(abs(upward.x), abs(upward.y)) + 1e-30)));
    bool plumb = true;
    [[unroll]] for (int way = -1; way <= 1; way += 2) {
        ivec2 other = clamp(at + way * step, ivec2(0), ivec2(view.screen.xy) - 1);
        vec3 away = position_at(other, max(view.depth.at[other.y * view.grid.x + other.x], 1e-12)) - position;
        plumb = plumb && length(away.xy) < 0.5 * float(way) * away.z;
    }
    return plumb;
}

mat2 to_plan(int row) {
    mat2 m = to_samples[row];
    return mat2(m[1].y, -m[0].y, -m[1].x, m[0].x) * (1.0 / (m[0].x * m[1].y - m[0].y * m[1].x));
}
