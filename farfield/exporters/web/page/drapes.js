// Paints overlays and vectors into a few pictures in plan, which the surfaces' shader reads.
// They are fitted to what is seen, like the cascades of a shadow map. The last holds the scene.

import { CASCADES } from "./surface.js";

const LARGEST_SIDE = 2048;

export class Drapes {
  #painted = new Map();

  constructor(stage, surfaces, layers) {
    Object.assign(this, { stage, surfaces: surfaces.filter((each) => each.drapes.length) });
    this.layers = layers.toSorted((a, b) => a.layer.order - b.layer.order);
    [this.sheet, this.scratch] = [0, 1].map(() =>
      document.createElement("canvas").getContext("2d", { willReadFrequently: true }),
    );
  }

  async update(sight) {
    if (!this.surfaces.length) return;
    const cascades = cascadesOf(this.stage, sight);
    const painted = new Map();
    for (const surface of this.surfaces) {
      const layers = this.layers.filter((each) => each.shown && surface.drapes.includes(each));
      const pictures = [];
      for (const cascade of cascades) {
        const key = JSON.stringify([cascade, layers.map((each) => each.layer.name)]);
        const known = painted.get(key) ?? this.#painted.get(key);
        painted.set(key, known ?? { box: cascade.box, image: await this.#paint(cascade, layers) });
        pictures.push(painted.get(key));
      }
      surface.drape(pictures, layers.some((each) => each.layer.lit) ? 1 : 0);
    }
    this.#painted = painted;
  }

  async #paint(cascade, layers) {
    const { box, texel } = cascade;
    const [width, height] = [0, 1].map((at) => Math.round((box[at + 2] - box[at]) / texel));
    const { sheet, scratch } = this;
    const tiles = await Promise.all(layers.map((each) => each.tilesFor(cascade)));
    Object.assign(sheet.canvas, { width, height });
    layers.forEach((each, at) => {
      const pen = each.layer.opacity < 1 ? scratch : sheet;
      if (pen === scratch) Object.assign(scratch.canvas, { width, height });
      pen.save();
      pen.setTransform(1 / texel, 0, 0, -1 / texel, -box[0] / texel, box[3] / texel);
      each.paint(pen, tiles[at], cascade);
      pen.restore();
      if (pen === scratch) {
        sheet.globalAlpha = each.layer.opacity;
        sheet.drawImage(scratch.canvas, 0, 0);
        sheet.globalAlpha = 1;
      }
    });
    return premultiplied(sheet.getImageData(0, 0, width, height));
  }
}

function premultiplied(image) {
  const { data } = image;
  for (let at = 0; at < data.length; at += 4) {
    const alpha = data[at + 3];
    if (alpha === 0 || alpha === 255) continue;
    for (let channel = at; channel < at + 3; channel++) data[channel] *= alpha / 255;
  }
  return image;
}

// Each has a `box`, a `texel` in metres, and what tells a pixel's size at a place in it.
function cascadesOf(stage, { eye, focal, rows, nearest, farthest }) {
  const [west, south, low, east, north, high] = stage.bounds;
  const margin = 0.02 * Math.max(east - west, north - south, 1);
  const whole = [west - margin, south - margin, east + margin, north + margin];
  const side = Math.min(1.6 * Math.max(stage.width, stage.height) * devicePixelRatio, LARGEST_SIDE);
  const ratio = (farthest / nearest) ** (1 / (CASCADES - 1));
  const cascades = [];
  for (let step = 1; step <= CASCADES; step++) {
    const reach = nearest * ratio ** step * 1.001;
    const seen = step < CASCADES ? within(rows, reach) : [];
    const heights = (seen.length ? seen : rows.flat().filter(Boolean)).map((each) => each.place[2]);
    const z = heights.sort((a, b) => a - b)[heights.length >> 1] ?? (low + high) / 2;
    const box = seen.length ? boxAround(seen, 0.1 * reach * (stage.height / focal), whole) : whole;
    const span = Math.max(box[2] - box[0], box[3] - box[1]);
    // Round sizes and edges let a picture be kept while finer tiles arrive.
    const texel = 2 ** (Math.ceil(4 * Math.log2(span / side)) / 4);
    const edges = box.map((edge, at) => (Math.floor(edge / texel / 16) + (at >> 1)) * 16 * texel);
    const above = +(eye[2] - z).toPrecision(2);
    cascades.push({ box: edges, texel, eye: [eye[0], eye[1], above], focal });
  }
  return cascades;
}

function within(rows, reach) {
  return rows.flat().filter((each) => each && each.distance <= reach);
}

function boxAround(seen, margin, whole) {
  const [x, y] = [0, 1].map((axis) => seen.map((each) => each.place[axis]));
  const low = [x, y].map((each, axis) => Math.max(Math.min(...each) - margin, whole[axis]));
  const high = [x, y].map((each, axis) => Math.min(Math.max(...each) + margin, whole[axis + 2]));
  return low[0] < high[0] && low[1] < high[1] ? [...low, ...high] : whole;
}
