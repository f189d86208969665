// A shape as a vertex shader. The instance is the draw's row.
layout(location = 0) flat out uvec4 primitive;  // its id, word and bits; 1 if it is round
#if VARYINGS >= 2
layout(location = 1) out vec2 uv;
#endif
#if VARYINGS >= 5
layout(location = 2) out vec3 extra;
#endif

void main() {
    begin(pushed.layer);
    uint number = uint(gl_VertexIndex);
#ifdef SPLATS
    Corner corner = corner_of(draw_at(gl_InstanceIndex), number, 0u);
    gl_PointSize = abs(corner.size);
#else
    Corner corner = corner_of(draw_at(gl_InstanceIndex), number / 3u, number % 3u);
#endif
    gl_Position = corner.clip;
    primitive = uvec4(job.material << RECORD_BITS | corner.record, corner.word, corner.bits, corner.size < 0.0);
#if VARYINGS >= 2
    uv = corner.uv;
#endif
#if VARYINGS >= 5
    extra = corner.extra;
#endif
}
