// The vertex of a `mesh` node: see catalog/mesh/payload.py. The record starts with the node's origin
// and the size of a step.
const uint VERTEX_WORDS = 6u;

// x, y, z, and the z from which storeys count.
vec4 stored_place(uint vertex) {
    return vec4(halves(job.pool_0.at[VERTEX_WORDS * vertex]), halves(job.pool_0.at[VERTEX_WORDS * vertex + 1u]));
}
