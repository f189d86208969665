// Clears the depth of the materials that `job.pool_0` has a word for. `job.first` has their bits for
// the survey's plane, or is 0 if there was no survey.
#version 460
#include "columns.glsl"

void main() {
    begin(0u);
    int top = top_row();
    if (top >= view.grid.y) return;
    FOR_EACH_TILE(left) {
        int x = left + lane();
        if (float(x) < view.screen.x && (job.first == 0u || (view.materials.at[column_index(x, top)] & job.first) != 0u)) {
            FOR_EACH_ROW_OF(y, top) {
                int index = y * view.grid.x + x;
                if (view.depth.at[index] > 0.0 && job.pool_0.at[view.ids.at[2 * index] >> RECORD_BITS] != 0u) view.depth.at[index] = 0.0;
            }
        }
    }
}
