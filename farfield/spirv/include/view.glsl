// What every shader of the frame knows: its job and its view. render/layouts.py reads both structs.
// Positions are metres from the eye, in the scene's axes.
#ifndef VIEW_GLSL
#define VIEW_GLSL
#extension GL_EXT_buffer_reference : require
#extension GL_EXT_buffer_reference_uvec2 : require
#extension GL_EXT_control_flow_attributes : require
#include "numbers.glsl"

// What shading writes. The first two are 4 bytes a pixel, and the next three 4 half floats.
const int PICTURE = 0;
const int PACKED_NORMAL = 1;
const int RADIANCE = 2;
const int ALBEDO = 3;
const int NORMAL = 4;
const int PROBES = 5;  // no pixels: see print_quality/probes.glsl

// The second of `view.switches`, where openness is the share of the sky that a pixel sees.
const int SKY_SHARE = 2;

// An id is a material above the place of a record in the arena, in units of 16 bytes.
const int RECORD_BITS = 22;

// Bits of `job.flags`.
const int CULLED = 1;
const int CLIPPED = 2;
const int DEPTH_ONLY = 4;
const int WIREFRAME = 8;
const int SHORT_INDICES = 16;
const int LONG_INDICES = 32;
const int FETCHED_INDICES = 64;
const int WHOLE = 128;  // no mask takes pixels away
const int CONFINED = 512;  // to the clip region

layout(constant_id = 0) const int SHADOWS = 0;
layout(constant_id = 1) const int OUTPUT = PICTURE;
layout(constant_id = 2) const int TINTED = 0;  // by a debug view
layout(constant_id = 3) const int SOFTWARE = 0;
layout(constant_id = 4) const int WARPED = 0;  // by exaggeration or curvature
// Constant 5 is the width of a workgroup.
layout(constant_id = 6) const int SUBGROUP = 1;  // the fewest lanes that run in step
layout(constant_id = 7) const int DRAPED = 0;  // how many of the drape's colours shading reads
layout(constant_id = 8) const int REGION = 0;  // whether there is a clip region

layout(buffer_reference, std430, buffer_reference_align = 4) buffer Words { uint at[]; };
layout(buffer_reference, std430, buffer_reference_align = 4) buffer Floats { float at[]; };
layout(buffer_reference, std430, buffer_reference_align = 16) readonly buffer Vectors { vec4 at[]; };

// Two words from an even one on. A software driver takes as long over these as over one, but only if
// they have a type of 64 bits, and an address is the one such type that every device has.
layout(buffer_reference, std430, buffer_reference_align = 8) buffer Pairs { Words at[]; };

uvec2 pair_at(Words words, uint pair) { return uvec2(Pairs(words).at[pair]); }
void set_pair(Words words, uint pair, uvec2 value) { Pairs(words).at[pair] = Words(value); }

struct View {
    mat4 to_clip;
    mat4 from_pixel;      // from a place in the target and a depth to a homogeneous position
    vec4 eye;             // x and y modulo 4096, for patterns that stay put; z; the scene's lowest z
    vec4 forward;         // w: 1 if orthographic
    vec4 screen;          // width, height, focal length and the error reached, in the target's pixels
    vec4 warp;            // exaggeration; curvature
    vec4 guard;           // the guard band in clip space; subpixels a pixel; a clipped edge's length
    ivec4 grid;           // the planes' padded width and height; bits of a subpixel
    ivec4 corner;         // the target's left and top in a tiled picture
    ivec4 switches;       // unused; whether it has ambient occlusion and highlights; its samples a side
    vec4 ray_scale;       // from a homogeneous position to its ray, as exaggerated; w: see `veil_at`
    vec4 ray_shift;
    vec4 sun_direction;
    vec4 sun_colour;
    vec4 sky_colour;
    vec4 ground_colour;
    vec4 zenith_colour;
    vec4 horizon_colour;
    vec4 glow_colour;
    vec4 to_light[3];     // metres across the sun's rays, twice; a shadow page's depth
    vec4 shadow;          // metres of texel for one of pixel, or 0; the least and the most; depth a metre
    vec4 page;            // 1 over its inner texels; as shares of its side, those, its border and one
    ivec4 eye_page;       // its column and row of level 0 with 16 bits of fraction: the low words, the high
    vec4 clip_origin;     // of the clip volume's map, from the eye
    vec4 clip_layout[2];  // `scale` and `pages_and_margin` of contours.glsl
    vec4 region_origin;   // of the clip region, from the eye: x, y, its lowest z and its highest
    vec4 region_bands;    // see clip.glsl: how many a metre has, and how many there are
    vec4 floor_middle;    // see floor.glsl; w is 0 if there is none
    vec4 floor_reach;
    vec4 tints[2];        // of highlights
    Floats depth;         // the planes of render/visibility/planes.py
    Words ids;
    Floats farthest;
    Words materials;
    Words bins;
    Words picture;
    Floats coarse_openness;
    Words openness;
    Words page_table;     // see shadow.glsl
    Words drape;          // see drape.glsl
    Vectors region_edges;
    Words unused;         // the struct's size is a multiple of 16
};

layout(buffer_reference, std430, buffer_reference_align = 16) readonly buffer Views { View at[]; };

// One dispatch, or one batch of draws. It is not pushed: Mesa 22 compiles a shader that branches on
// a push constant again whenever that changes.
struct Job {
    Views views;
    Words arena;
    Words pool_0;      // the buffers that a kind names
    Words pool_1;
    Words indices;
    Vectors parameters;
    Words draws;
    Words target;      // what a step writes, if that is no plane
    uint material;
    uint flags;
    uint draw_count;
    uint last_vertex;  // of `pool_0`: the last guard against forged indices
    uint first;        // the primitives to set up
    uint end;
    uint slot;         // the word of the queue where the first one goes
    uint stride;       // and the words of each
    uint threads;      // of a software driver
    uint tint;
};

layout(buffer_reference, std430, buffer_reference_align = 16) readonly buffer Jobs { Job at; };

layout(push_constant) uniform Pushed { Jobs job; uint layer; } pushed;

// Copied first thing: a software driver would load a field again at each use.
Job job;
View view;

void begin(uint layer) {
    job = pushed.job.at;
    view = job.views.at[layer];
}

bool flagged(int flag) { return (job.flags & uint(flag)) != 0u; }

// Of a record that a kind has put in the arena.
vec4 record_vector(uint record, uint index) { return Vectors(job.arena).at[record + index]; }
uint record_word(uint record, uint index) { return job.arena.at[4u * record + index]; }

vec3 earth_drop(vec3 position) {
    return vec3(0.0, 0.0, WARPED != 0 ? view.warp.y * dot(position.xy, position.xy) : 0.0);
}

vec4 to_clip(vec3 position) {
    // Triangles that share a vertex must get the same bits for it.
    precise vec3 p = position - earth_drop(position);
    precise vec4 clip = view.to_clip[0] * p.x + view.to_clip[1] * p.y + view.to_clip[2] * p.z + view.to_clip[3];
    return clip;
}

// The size of one pixel at a position, in metres.
float pixel_size(vec3 position) {
    return (max(dot(position, view.forward.xyz), 0.0) * (1.0 - view.forward.w) + view.forward.w) * (1.0 / view.screen.z);
}

// The rays of a bake's oblique view do not run along `forward`.
vec3 towards_eye(vec3 position) {
    return normalize(view.from_pixel[2].xyz - position * (1.0 - view.forward.w));
}

// Jimenez's interleaved gradient noise. It is the same in a tiled picture as in a whole one.
float dither(ivec2 pixel) {
    return fract(52.9829189 * fract(dot(vec2(pixel + view.corner.xy) + 0.5, vec2(0.06711056, 0.00583715))));
}

// In perspective, x, y and z are the ray that advances one metre.
vec4 unprojected(ivec2 pixel, float depth) {
    vec2 at = vec2(pixel);
    precise vec3 start = (view.from_pixel[0].xyz * at.x + view.from_pixel[3].xyz) + view.from_pixel[1].xyz * at.y;
    precise vec4 sum = vec4(start, view.from_pixel[3].w) + view.from_pixel[2] * depth;
    return sum;
}

// What a depth stands for at a pixel's centre.
vec3 position_at(ivec2 pixel, float depth) {
    vec4 homogeneous = unprojected(pixel, depth);
    precise vec3 position = homogeneous.xyz * (1.0 / homogeneous.w);
    return position + earth_drop(position);
}

#endif
