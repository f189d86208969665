#version 460
// A canopy tile: a grid with a skirt, whose heights follow the texture in its sheet.
#include "vegetation/vegetation.glsl"

layout(location = 0) in uvec4 vertex;  // column and row, from 0 at the skirt
layout(location = 1) in vec4 origin;   // w: the sheet's layer
layout(location = 2) in vec4 measures; // the side, the quads along it that are drawn, and 0 for the sun
layout(location = 3) in vec4 planted;  // the first and last column and row that are needed
layout(location = 4) in vec2 fade;

const int QUADS = 16;
const float TEXELS = 128.0;

float height_at(ivec2 at) {
    at = clamp(at, 0, QUADS);
    int index = at.y * (QUADS + 1) + at.x;
    return height_in(texelFetch(canopy_sheets, ivec3(index & 255, 128 + (index >> 8), origin.w), 0));
}

void main() {
    int stride = QUADS / int(measures.y);
    ivec2 wanted = (ivec2(vertex.xy) - 1) * stride;
    ivec2 at = clamp(wanted, ivec2(planted.xy) * stride, ivec2(planted.zw) * stride);
    float texel = measures.x / TEXELS, quad = measures.x / QUADS;
    float height = height_at(at);
    position = origin.xyz + vec3(vec2(at) * quad, height - (at == wanted ? 0.0 : 4.0 * texel));
    vec2 uv = clamp(vec2(at) * TEXELS / QUADS, 0.5, TEXELS - 0.5) / CANOPY_SHEET;
    mask = vec4(origin.w, fade, 0.5);
    vec3 eye = towards_eye(position);
    pass_on(uv, eye, vec3(1.0), vec2(1.0, 0.0), 8.0 + 2.5 * texel);

    ivec2 inner = min(at, QUADS - 1);
    vec2 slope = vec2(height_at(inner + ivec2(1, 0)), height_at(inner + ivec2(0, 1))) - height_at(inner);
    vec3 normal = normalize(vec3(-slope, quad));
    // Crowns are larger from the side as from above.
    float crowns_passed = sqrt(eye.z * eye.z + 2.2 * dot(eye.xy, eye.xy)) * normal.z;
    crowns_passed /= max(dot(eye, normal), 0.05);
    lean = vec4(lean_to_eye(eye, vec3(0.0, 0.0, 1.0)) + 0.5 * vec3(normal.xy, 0.0), crowns_passed);
    // Coarse terrain may rise through the sheet by its error, so the sheet steps towards the eye.
    // For the sun it stays, and shades the lower crowns of finer tiles as their neighbours would.
    float step = texel * mix(2.5, 1.5 * measures.z, view.forward.w);
    step = min(step, 0.2 * length(position));
    gl_Position = to_clip(position + eye * step);
    // An orthographic view's depth may begin at the scene's top.
    gl_Position.z = mix(gl_Position.z, min(gl_Position.z, 1.0), view.forward.w * measures.z);
}
