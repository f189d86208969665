// An instance of a plant's geometry: see INSTANCE in render/vegetation/plant_levels.py, and VERTEX in
// catalog/vegetation/plant_models.py.
const uint PLANT_WORDS = 8u;

float plant_number(uint vertex, uint field) { return Floats(job.pool_0).at[PLANT_WORDS * vertex + field]; }

vec2 plant_uv(uint vertex) { return vec2(plant_number(vertex, 3u), plant_number(vertex, 4u)); }

// From the plant's foot.
vec3 plant_offset(uint record, uint vertex) {
    vec2 level = turned(vec2(plant_number(vertex, 0u), plant_number(vertex, 1u)), record_vector(record, 1u).xy);
    return vec3(level, plant_number(vertex, 2u) * record_vector(record, 0u).w);
}
