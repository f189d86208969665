// The mean openness of 4 x 4 pixels around each, as a byte. A word has those of a cell of 2 x 2.
#version 460
#include "columns.glsl"

// For the cell's first pixels and for its second. Even and odd cells weigh the same.
vec2 blurred(float before, float own, float after) {
    return 0.5 * own + vec2(0.375, 0.125) * before + vec2(0.125, 0.375) * after;
}

vec2 across(int x, int y) {
    int start = y * (view.grid.x / 2 + STRIP);
    Floats cells = view.coarse_openness;
    return blurred(cells.at[start + max(x - 1, 0)], cells.at[start + x], cells.at[start + x + 1]);
}

void main() {
    begin(0u);
    ivec2 last = nearest(view.screen.xy) - 1 + (view.corner.xy & 1) >> 1;
    int top = top_row();
    if (top > last.y) return;
    FOR_EACH_TILE(left) {
        int x = left + lane();
        if (x <= last.x) {
            vec2 above = across(x, max(top - 1, 0)), own = across(x, top);
            [[dont_unroll]] for (int y = top; y < top + TILE; y++) {
                vec2 below = across(x, min(y, last.y) + 1);
                ivec2 lefts = nearest(255.0 * blurred(above.x, own.x, below.x)), rights = nearest(255.0 * blurred(above.y, own.y, below.y));
                view.openness.at[y * (view.grid.x / 2 + STRIP) + x] = uint(lefts.x | rights.x << 8 | lefts.y << 16 | rights.y << 24);
                above = own;
                own = below;
            }
        }
    }
}
