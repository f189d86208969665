// Clears the depth of the materials that `job.pool_0` has a word for. `job.first` has their bits for
// the survey's plane, or is 0 if there was no survey.
//
// It can be undone: such a depth is minus zero, and the id's second word keeps what it was.
#version 460
#include "columns.glsl"

layout(constant_id = 10) const int UNDO = 0;

const uint ERASED = 0x80000000u;

void main() {
    begin(0u);
    int top = top_row();
    if (top >= view.grid.y) return;
    Words depths = Words(view.depth);
    FOR_EACH_TILE(left) {
        int x = left + lane();
        if (float(x) < view.screen.x && (job.first == 0u || (view.materials.at[column_index(x, top)] & job.first) != 0u)) {
            FOR_EACH_ROW_OF(y, top) {
                int index = y * view.grid.x + x;
                uint depth = depths.at[index];
                if (UNDO != 0) {
                    if (depth == ERASED) depths.at[index] = view.ids.at[2 * index + 1];
                } else if (int(depth) > 0 && job.pool_0.at[view.ids.at[2 * index] >> RECORD_BITS] != 0u) {
                    view.ids.at[2 * index + 1] = depth;
                    depths.at[index] = ERASED;
                }
            }
        }
    }
}
