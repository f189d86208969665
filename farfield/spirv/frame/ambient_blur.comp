// The mean openness of 4 x 4 pixels around each, as a byte. A word has those of a cell of 2 x 2.
#version 460
#include "columns.glsl"

// For the cell's left pixels, and for its right ones.
vec2 across(int x, int y) {
    int start = y * (view.grid.x / 2 + STRIP);
    float own = view.coarse_openness.at[start + x], next = view.coarse_openness.at[start + x + 1];
    float right = own + next;
    return vec2(0.5 * (view.coarse_openness.at[start + max(x - 1, 0)] + own + right), right);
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
                vec2 below = across(x, min(y, last.y) + 1), lower = own + below;
                ivec2 tops = nearest((above + own + lower) * (255.0 / 8.0)), bottoms = nearest(lower * (255.0 / 4.0));
                view.openness.at[y * (view.grid.x / 2 + STRIP) + x] = uint(tops.x | tops.y << 8 | bottoms.x << 16 | bottoms.y << 24);
                above = own;
                own = below;
            }
        }
    }
}
