// What the compute rasteriser's two steps share: a queue of primitives, linked into bins.
//
// A bin of level 0 is 4 x 2 tiles, and each level doubles its sides. The last is the whole target.
// A primitive goes into at most four bins of one level, so the queue holds all the links and cannot
// overflow. A link is an entry's place, times four, plus which of its own links leads on.
#ifndef VARYINGS
#define VARYINGS 0
#endif

const int BIN_LEVELS = 6;
const int BIN_WIDTH = 32;
const int BIN_HEIGHT = 16;
// A bin has several lists, so that the walk can wait for as many cache misses at once.
const int BIN_LISTS = 4;

// The words of an entry.
const int LINKS = 0;
const int FIRST_PIXEL = 4;
const int LAST_PIXEL = 5;
const int ID = 6;
const int WORD = 7;
const int DEPTH = 8;
// A splat's depth is followed by its centre, from its first pixel, and its radius squared.
const int DISC = 9;
const int SPLAT_WORDS = 12;
// A triangle has planes: the value at its first pixel, and the steps across and down.
const int EDGES = 11;
const int SOLID_WORDS = 20;
const int BITS = 20;
const int VARYING_PLANES = 21;
const int VARYING_WORDS = 36;

const int GROUP_PRIMITIVES = 256;
const int PIECE_PRIMITIVES = 64;
// A bit of `job.flags`: leave out the pieces that cannot show, and count them at `job.parameters`.
const int CULLS_PIECES = 256;

ivec2 bin_of(ivec2 pixel, int level) { return pixel >> ivec2(5, 4) + (level == BIN_LEVELS - 1 ? 16 : level); }

int bin_index(int level, ivec2 bin) {
    return BIN_LISTS * ((level * (view.grid.y + BIN_HEIGHT - 1 >> 4) + bin.y) * (view.grid.x >> 5) + bin.x);
}
