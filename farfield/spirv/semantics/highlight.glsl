layout(push_constant) uniform Highlight {
    vec4 rectangle;  // of the screen, from -1 to 1: left, top, right, bottom
    vec4 origin;     // of the map, from the eye
    vec4 scale;
    vec4 pages_and_margin;
    vec4 tint;
} highlight;
