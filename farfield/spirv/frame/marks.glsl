// Marks in `job.target` the shadow pages that a view needs. render/shadows/pages.py reads them.

// A position's place in the table, and its page.
uvec2 mark_for(vec3 position) {
    PagePlace place = page_place(position);
    ivec2 biased = clamp(place.page, -32767, 32767) + 32768;
    return uvec2(table_index(place), biased.x | biased.y << 16);
}

// The word after the marks says that two pages fell on one place of a torus.
void mark(int index, uint tag) {
    [[dont_flatten]] if (job.target.at[index] != tag) {
        uint before = atomicExchange(job.target.at[index], tag);
        if (before != 0u && before != tag) atomicOr(job.target.at[PAGE_LEVELS * TABLE_SIDE * TABLE_SIDE], 1u);
    }
}
