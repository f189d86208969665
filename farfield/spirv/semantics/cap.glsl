// The vertex of a cap: see render/semantics/caps.py. The record is the caps' origin.
// A pixel's word is its triangle's first vertex, above a byte of its first metre over the ground.
const float FLOOR = 0.0, RIM = 1.0, PARTY_WALL = 2.0;
const uint POSITION = 0u, ROLE = 3u, FACING = 4u, HEIGHT = 7u, PROBE = 8u;

float cap_number(uint vertex, uint field) { return Floats(job.pool_0).at[11u * vertex + field]; }

vec3 cap_vector(uint vertex, uint field) {
    return vec3(cap_number(vertex, field), cap_number(vertex, field + 1u), cap_number(vertex, field + 2u));
}
