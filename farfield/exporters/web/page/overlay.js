// A raster's values in colour.

import { TileTree, fetched } from "./files.js";

export class OverlayLayer {
  shown = true;

  constructor(_stage, layer) {
    this.layer = layer;
    this.tree = new TileTree(layer);
  }

  liesOn(name) {
    return this.layer.on?.includes(name) ?? true;
  }

  async tilesFor({ box, texel }) {
    const tiles = await this.tree.cut(box, () => 1.2 * texel);
    const read = async (url) => createImageBitmap(await fetched(url, "blob"));
    const withPicture = async (tile) => [tile.box, await this.tree.file(tile, ".png", read)];
    return Promise.all(tiles.map(withPicture));
  }

  paint(pen, tiles, { box, texel }) {
    pen.resetTransform();
    for (const [[west, south, east, north], picture] of tiles) {
      // Edges between pixels would show as seams.
      const [left, right] = [west, east].map((x) => Math.round((x - box[0]) / texel));
      const [top, bottom] = [north, south].map((y) => Math.round((box[3] - y) / texel));
      pen.imageSmoothingEnabled = this.layer.smooth || right - left < picture.width;
      pen.drawImage(picture, left, top, right - left, bottom - top);
    }
  }

  async stand() {
    return [];
  }

  async pick([x, y]) {
    const [tile] = await this.tree.cut([x, y, x, y], () => -1);
    if (!tile) return null;
    const values = await this.tree.file(tile, ".values", async (url) => {
      const stream = (await fetched(url, "blob")).stream();
      const unpacked = new Response(stream.pipeThrough(new DecompressionStream("deflate")));
      return new Float32Array(await unpacked.arrayBuffer());
    });
    const [west, south, east, north] = tile.box;
    const cell = (share) => Math.min(Math.floor(share * tile.side), tile.side - 1);
    const value =
      values[cell((north - y) / (north - south)) * tile.side + cell((x - west) / (east - west))];
    if (!Number.isFinite(value)) return null;
    const text = `${Number.isInteger(value) ? value : +value.toPrecision(6)} ${this.layer.unit ?? ""}`;
    return { title: this.layer.name, rows: [["value", text.trim()]] };
  }
}
