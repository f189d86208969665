// Reads the site's files, and the trees of tiles of draped layers.

const KEPT_FILES = 600;

export async function fetched(url, form) {
  const response = await fetch(url);
  if (!response.ok) throw new Error(`${url} could not be loaded (${response.status}).`);
  return response[form]();
}

export function overlaps(a, b) {
  return a[0] <= b[2] && a[2] >= b[0] && a[1] <= b[3] && a[3] >= b[1];
}

export class TileTree {
  #kept = new Map();

  constructor(layer) {
    this.layer = layer;
  }

  // One of a tile's files, as `read` makes it from its URL.
  file(link, suffix, read = (url) => fetched(url, "json")) {
    const url = this.layer.folder + link.name + suffix;
    const file = this.#kept.get(url) ?? read(url);
    file.catch(() => this.#kept.delete(url));
    this.#kept.delete(url);
    this.#kept.set(url, file);
    if (this.#kept.size > KEPT_FILES) this.#kept.delete(this.#kept.keys().next().value);
    return file;
  }

  // The coarsest tiles in a box whose error is within `allowed(link)` metres.
  async cut(box, allowed, links = this.layer.roots) {
    const branches = links
      .filter((link) => overlaps(link.box, box))
      .map(async (link) => {
        const tile = Object.assign(await this.file(link, ".json"), link);
        const suffices = !tile.children.length || link.error <= allowed(link);
        return suffices ? [tile] : this.cut(box, allowed, tile.children);
      });
    return (await Promise.all(branches)).flat();
  }
}
