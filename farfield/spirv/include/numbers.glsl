// Conversions that a software driver does in a few vector instructions.
//
// Mesa 26 compiles `int(x)` a lane at a time, and `unpackUnorm4x8` with four divisions.
#ifndef NUMBERS_GLSL
#define NUMBERS_GLSL

// Rounds half to even, within four million of 0. The sum is never a denormal or a NaN.
int nearest(float x) {
    precise float shifted = x + 12582912.0;
    return floatBitsToInt(shifted) - 0x4B400000;
}

ivec2 nearest(vec2 v) { return ivec2(nearest(v.x), nearest(v.y)); }
int whole(float x) { return nearest(floor(x)); }
ivec2 whole(vec2 v) { return nearest(floor(v)); }
float power_of_two(int exponent) { return intBitsToFloat(exponent + 127 << 23); }

// Exact at powers of two, and linear between them.
float rough_log2(float x) {
    int exponent;
    float mantissa = frexp(x, exponent);
    return float(exponent) + 2.0 * mantissa - 2.0;
}

// `smoothstep`, for constant edges.
float ramp(float low, float high, float x) {
    float t = clamp((x - low) * (1.0 / (high - low)), 0.0, 1.0);
    return t * t * (3.0 - 2.0 * t);
}

vec2 ease(vec2 t) { return t * t * (3.0 - 2.0 * t); }

vec2 halves(uint word) { return vec2(ivec2(word & 65535u, word >> 16)); }
vec2 signed_halves(uint word) { return vec2(ivec2(word << 16, word) >> 16); }
vec4 unorm8(uint word) { return vec4(ivec4(word, word >> 8, word >> 16, word >> 24) & 255) * (1.0 / 255.0); }
vec4 snorm8(uint word) { return vec4(ivec4(word << 24, word << 16, word << 8, word) >> 24) * (1.0 / 127.0); }

// Each from 0 to 1.
uint packed_bytes(vec3 v) {
    return uint(nearest(255.0 * v.x) | nearest(255.0 * v.y) << 8 | nearest(255.0 * v.z) << 16);
}

vec3 from_srgb(vec3 c) { return c * (c * (c * 0.305306 + 0.682171) + 0.012523); }

vec3 exactly_from_srgb(vec3 c) { return mix(pow((c + 0.055) / 1.055, vec3(2.4)), c / 12.92, lessThan(c, vec3(0.04045))); }

// Within a quarter of an 8-bit step, with no pow.
vec3 as_srgb(vec3 light) {
    vec3 r = sqrt(light);
    vec3 curve = (((0.371067 * r - 1.21337) * r + 1.611348) * r - 1.212414) * r + 1.481658;
    return mix(curve * r - 0.037951, 12.92 * light, lessThan(light, vec3(0.0031308)));
}

#endif
