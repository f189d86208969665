// A mask as a fragment shader.
layout(location = 0) flat in uvec4 primitive;
#if VARYINGS >= 2
layout(location = 1) in vec2 uv;
#endif
#if VARYINGS >= 5
layout(location = 2) in vec3 extra;
#endif

#ifndef NO_IDS
layout(location = 0) out uvec2 id;
#endif

void main() {
    Fragment fragment;
    fragment.word = primitive.y;
#ifndef SOLID
    begin(pushed.layer);
    fragment.pixel = whole(gl_FragCoord.xy);
    fragment.depth = gl_FragCoord.z;
    fragment.record = primitive.x & (1u << RECORD_BITS) - 1u;
    fragment.bits = primitive.z;
#if VARYINGS >= 2
    fragment.uv = uv;
    fragment.uv_across = dFdx(uv);
    fragment.uv_down = dFdy(uv);
#endif
#if VARYINGS >= 5
    fragment.extra = extra;
#endif
    if (!is_drawn(fragment)) discard;
#endif
#ifdef SPLATS
    if (primitive.w != 0u && dot(gl_PointCoord - 0.5, gl_PointCoord - 0.5) > 0.25) discard;
#endif
#ifdef SETS_DEPTH
    gl_FragDepth = fragment.depth;
#endif
#ifndef NO_IDS
    id = uvec2(primitive.x, fragment.word);
#endif
}
