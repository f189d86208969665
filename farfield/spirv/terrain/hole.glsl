// The end of the record of a tile with a hole, or of the hole's wall: see render/terrain/hole.py.
// The table has the outline's bands, as in clip.glsl. Then each edge has two rows: x and y of an end,
// the terrain's height there, and the cover's.
vec3 hole_origin(uint record) { return record_vector(record, 5u).xyz; }
Vectors hole_table(uint record) { return Vectors(uvec2(record_word(record, 24u), record_word(record, 25u))); }

bool in_hole(uint record, vec3 position) {
    Vectors table = hole_table(record);
    vec2 at = position.xy - hole_origin(record).xy, bands = record_vector(record, 6u).zw;
    vec2 rows = table.at[int(clamp(at.y * bands.x, 0.0, bands.y - 1.0))].xy;
    bool inside = false;
    for (int row = int(rows.x); row < int(rows.y); row++) {
        vec4 edge = table.at[row];
        inside = inside != ((edge.y <= at.y) != (edge.z <= at.y) && at.x < edge.x + (at.y - edge.y) * edge.w);
    }
    return inside;
}
