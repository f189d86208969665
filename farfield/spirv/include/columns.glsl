// How compute shaders cover a target: a workgroup has 64 x 8 pixels, and an invocation whole columns.
//
// A software driver's workgroup is one vector of 8 lanes, which goes through the tiles in turn.
#ifndef COLUMNS_GLSL
#define COLUMNS_GLSL
#include "view.glsl"

layout(local_size_x_id = 5) in;

const int TILE = 8;
const int STRIP = 64;

// A software driver gives each thread one run of workgroups. This deals their work out in turn, so
// that no thread gets all the sky.
int dealt(uint group, uint groups) {
    uint each = groups / job.threads;
    return int(group % each * job.threads + group / each);
}

int top_row() { return TILE * dealt(gl_WorkGroupID.y, gl_NumWorkGroups.y); }

#define FOR_EACH_TILE(left) \
    [[dont_unroll]] for (int left = int(gl_WorkGroupID.x) * STRIP, end_ = left + STRIP; left < end_; left += int(gl_WorkGroupSize.x))

// The row differs by lane, as far as the compiler can tell. A software driver keeps any counter in a
// vector, and takes long to get one that all lanes share out of it again.
#define FOR_EACH_ROW_OF(y, top) \
    [[dont_unroll]] for (int y = top + (lane() & int(job.threads >> 16)), bottom_ = top + TILE; y < bottom_; y++)

int lane() { return int(gl_LocalInvocationID.x); }

// In the planes that have one value for each column of a tile.
int column_index(int x, int top) { return (top >> 3) * view.grid.x + x; }

#endif
