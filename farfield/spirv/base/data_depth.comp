// Copies the depth to `job.target`, without the materials that `job.pool_0` has a word for.
#version 460
#include "columns.glsl"

void main() {
    begin(0u);
    int top = top_row(), rows = nearest(view.screen.y);
    if (top >= rows) return;
    FOR_EACH_TILE(left) {
        FOR_EACH_ROW_OF(y, top) {
            if (y >= rows) break;
            int index = y * view.grid.x + left + lane();
            float depth = float(left + lane()) < view.screen.x ? view.depth.at[index] : 0.0;
            [[dont_flatten]] if (depth > 0.0 && job.pool_0.at[view.ids.at[2 * index] >> RECORD_BITS] != 0u) depth = 0.0;
            job.target.at[index] = floatBitsToUint(depth);
        }
    }
}
