// The vertex of a `mesh` node: see catalog/mesh/payload.py. The record starts with the node's origin
// and the size of a step.
uvec2 vertex_words(uint vertex, uint pair) { return pair_at(job.pool_0, 3u * vertex + pair); }

// x, y, z, and the z from which storeys count.
vec4 stored_place(uint vertex) {
    uvec2 words = vertex_words(vertex, 0u);
    return vec4(halves(words.x), halves(words.y));
}
