// The near faces of a node's box. The mask casts its rays into it.
#version 460
#include "shape.glsl"
#include "box.glsl"
#include "relief/relief.glsl"

Corner corner_of(Draw draw, uint primitive, uint k) {
    vec4 scale = record_vector(draw.record, SCALE), box = record_vector(draw.record, BOX);
    vec3 origin = record_vector(draw.record, ORIGIN).xyz;
    vec3 low = origin + scale.xyz * vec3(box.xy, 0.0), high = origin + scale.xyz * vec3(box.zw, scale.w);
    return corner_at(draw, near_face_vertex(low, high, -towards_eye(low + high), int(3u * primitive + k)));
}
