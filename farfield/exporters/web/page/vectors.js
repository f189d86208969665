// Lines, polygons and markers: painted into the drapes, or standing at their own heights.
// A shape is [feature, colour, size, ...coordinates]. A line has its start's distance before those.

import { TileTree, overlaps } from "./files.js";
import { distance } from "./stage.js";

const SLACK_PIXELS = 3;
const LABEL_TILE_PIXELS = 512;
const MOST_DASHES = 2000;
const OUTLINES = {
  square: [
    [-0.886, -0.886],
    [0.886, -0.886],
    [0.886, 0.886],
    [-0.886, 0.886],
  ],
  diamond: [
    [0, -1.253],
    [1.253, 0],
    [0, 1.253],
    [-1.253, 0],
  ],
  triangle: [
    [-1.347, -0.778],
    [1.347, -0.778],
    [0, 1.555],
  ],
};

export class VectorLayer {
  #standing = new Map();
  #icons = new Map();

  constructor(stage, layer) {
    Object.assign(this, { stage, layer, tree: new TileTree(layer) });
    this.primitives = stage.scene.primitives.add(new Cesium.PrimitiveCollection());
  }

  get shown() {
    return this.primitives.show;
  }

  set shown(value) {
    this.primitives.show = value;
  }

  liesOn(name) {
    return this.layer.isDraped && this.layer.on.includes(name);
  }

  tilesFor({ box, texel }) {
    return this.tree.cut(box, () => texel);
  }

  paint(pen, tiles, cascade) {
    const { eye, focal } = cascade;
    const pixelAt = (x, y) => Math.hypot(x - eye[0], y - eye[1], eye[2]) / focal;
    Object.assign(pen, { lineCap: this.layer.dash ? "butt" : "round", lineJoin: "round" });
    const shapes = (sort) => tiles.flatMap((tile) => tile[sort]);
    if (this.layer.filled) this.#paintFills(pen, shapes("fills"));
    if (!this.layer.line.standing) this.#paintLines(pen, shapes("lines"), cascade, pixelAt);
    if (!this.layer.marker.standing) {
      for (const [, color, size, x, y] of shapes("marks")) {
        this.#paintMarker(pen, x, y, size / 2, color, pixelAt(x, y));
      }
    }
  }

  // Triangles of one colour share a path, so that no seams show. Smaller polygons lie on top.
  #paintFills(pen, fills) {
    const { fill, palette, fillOpacity } = this.layer;
    const groups = Map.groupBy(fills, ([, color, size]) =>
      fill ? 0 : Math.round(Math.log2(size + 0.01)) * 256 + color,
    );
    pen.globalAlpha = fillOpacity;
    for (const [, group] of [...groups].sort((a, b) => b[0] - a[0])) {
      pen.beginPath();
      for (const shape of group) {
        for (let at = 3; at < shape.length; at += 6) {
          pen.moveTo(shape[at], shape[at + 1]);
          pen.lineTo(shape[at + 2], shape[at + 3]);
          pen.lineTo(shape[at + 4], shape[at + 5]);
        }
      }
      pen.fillStyle = fill ?? palette[group[0][1]];
      pen.fill();
    }
    pen.globalAlpha = 1;
  }

  // A pixel grows with distance, so lines are cut into pieces of about one width.
  #paintLines(pen, lines, { box, texel, eye }, pixelAt) {
    const { line, dash, palette } = this.layer;
    const strokes = new Map();
    const add = (color, size, from, to, along) => {
      const [[x0, y0], [x1, y1]] = [from, to];
      const length = Math.hypot(x1 - x0, y1 - y0);
      const middle = [(x0 + x1) / 2, (y0 + y1) / 2];
      const pixel = 2 ** (Math.round(4 * Math.log2(pixelAt(...middle))) / 4);
      const width = line.metres ? Math.max(size, 0.7 * pixel) : size * pixel;
      const reach = length / 2 + width + line.casingWidth * pixel;
      if (!overlaps(grown(middle, reach), box)) return;
      if (length > 100 * Math.max(pixel, texel)) {
        add(color, size, from, middle, along);
        return add(color, size, middle, to, along + length / 2);
      }
      const key = `${color} ${size} ${pixel}`;
      if (!strokes.has(key)) {
        strokes.set(key, { color, size, pixel, width, whole: new Path2D(), dashes: new Path2D() });
      }
      const paths = strokes.get(key);
      if (paths.end !== from) paths.whole.moveTo(x0, y0);
      paths.whole.lineTo(x1, y1);
      paths.end = to;
      for (const [start, end] of dash ? dashesOf(dash, along, length, pixel) : []) {
        paths.dashes.moveTo(x0 + (x1 - x0) * start, y0 + (y1 - y0) * start);
        paths.dashes.lineTo(x0 + (x1 - x0) * end, y0 + (y1 - y0) * end);
      }
    };
    for (const shape of lines) {
      let [from, along] = [shape.slice(4, 6), shape[3]];
      for (let at = 7; at < shape.length; at += 3) {
        const to = shape.slice(at, at + 2);
        add(shape[1], shape[2], from, to, along);
        along += Math.hypot(to[0] - from[0], to[1] - from[1]);
        from = to;
      }
    }
    const sorted = [...strokes.values()].sort((a, b) => a.size - b.size || a.color - b.color);
    const plain = pen.getTransform();
    const nib = line.metres ? new DOMMatrix() : foreshortening(box, eye);
    const stroke = (path) => {
      const squeezed = new Path2D();
      squeezed.addPath(path, nib.inverse());
      pen.stroke(squeezed);
    };
    pen.transform(nib.a, nib.b, nib.c, nib.d, 0, 0);
    pen.strokeStyle = line.casing;
    for (const { whole, width, pixel } of line.casingWidth ? sorted : []) {
      pen.lineWidth = width + 2 * line.casingWidth * pixel;
      stroke(whole);
    }
    for (const { whole, dashes, width, color } of sorted) {
      Object.assign(pen, { strokeStyle: palette[color], lineWidth: width });
      stroke(dash ? dashes : whole);
    }
    pen.setTransform(plain);
  }

  // With y up.
  #paintMarker(pen, x, y, radius, color, pixel) {
    const { shape, casing, casingWidth } = this.layer.marker;
    pen.beginPath();
    if (shape === "circle") pen.arc(x, y, radius, 0, 2 * Math.PI);
    for (const [right, up] of OUTLINES[shape] ?? [])
      pen.lineTo(x + right * radius, y + up * radius);
    pen.closePath();
    Object.assign(pen, { strokeStyle: casing, lineWidth: 2 * casingWidth * pixel });
    if (casingWidth) pen.stroke();
    pen.fillStyle = this.layer.palette[color];
    pen.fill();
  }

  // Shows what stands at its own height, and returns the labels that may be seen.
  async stand({ eye, focal }) {
    if (!this.shown) return [];
    const [, , low, , , high] = this.stage.bounds;
    const allowed = ({ box }) => {
      const limits = [
        [box[0], box[2]],
        [box[1], box[3]],
        [low, high],
      ];
      const nearest = limits.map(([least, most], at) => Math.min(Math.max(eye[at], least), most));
      const pixel = distance(eye, nearest) / focal;
      const isLarge = box[2] - box[0] > LABEL_TILE_PIXELS * pixel;
      return this.layer.labelStyle && isLarge ? 0 : pixel;
    };
    const tiles = await this.tree.cut(grown([0, 0], Infinity), allowed);
    const standing = new Map(
      tiles.map((tile) => [tile.name, this.#standing.get(tile.name) ?? this.#stood(tile)]),
    );
    for (const [name, primitives] of this.#standing) {
      if (!standing.has(name)) primitives.forEach((each) => this.primitives.remove(each));
    }
    this.#standing = standing;
    const labels = new Map(tiles.flatMap((tile) => tile.labels).map((each) => [each.key, each]));
    return [...labels.values()].map((each) =>
      Object.assign(each, { style: this.layer.labelStyle }),
    );
  }

  #stood(tile) {
    const { stage, layer } = this;
    const id = (feature) => ({ describe: () => this.#described(tile, feature) });
    const made = [];
    if (layer.marker.standing && tile.marks.length) {
      const billboards = new Cesium.BillboardCollection();
      for (const [feature, color, size, ...place] of tile.marks) {
        const pixels = layer.marker.metres ? 32 : Math.max(Math.round(2 * size) / 2, 1);
        const icon = this.#icon(color, pixels);
        const pixel = layer.marker.metres
          ? size / pixels
          : distance(place, stage.eye) / stage.focal;
        const side = (icon.side * (layer.marker.metres ? size : pixels)) / pixels;
        billboards.add({
          ...{ id: id(feature), image: icon.url, width: side, height: side },
          position: stage.world(place),
          sizeInMeters: layer.marker.metres,
          // Else the ground would cut it in half.
          eyeOffset: new Cesium.Cartesian3(0, 0, -2 * pixels * pixel),
        });
      }
      made.push(billboards);
    }
    if (layer.line.standing && tile.lines.length) {
      const lines = new Cesium.PolylineCollection();
      for (const [feature, color, size, , ...flat] of tile.lines) {
        const places = Array.from({ length: flat.length / 3 }, (_, at) =>
          flat.slice(3 * at, 3 * at + 3),
        );
        const pixel = distance(places[places.length >> 1], stage.eye) / stage.focal;
        const width = layer.line.metres ? Math.min(Math.max(size / pixel, 1), 20) : size;
        lines.add({
          ...{ id: id(feature), width: width + 2 * layer.line.casingWidth },
          positions: places.map((place) => stage.world(place)),
          material: this.#material(color),
        });
      }
      made.push(lines);
    }
    return made.map((each) => this.primitives.add(each));
  }

  #material(number) {
    const { palette, dash, line } = this.layer;
    const [color, casing] = [palette[number], line.casing].map((css) =>
      Cesium.Color.fromCssColorString(css),
    );
    if (dash) return Cesium.Material.fromType("PolylineDash", { color, gapColor: casing });
    if (!line.casingWidth) return Cesium.Material.fromType("Color", { color });
    const outline = { outlineColor: casing, outlineWidth: 2 * line.casingWidth };
    return Cesium.Material.fromType("PolylineOutline", { color, ...outline });
  }

  #icon(color, pixels) {
    const key = `${color} ${pixels}`;
    if (!this.#icons.has(key)) {
      const side = Math.ceil(1.6 * pixels + 2 * this.layer.marker.casingWidth + 2);
      const pen = document.createElement("canvas").getContext("2d");
      Object.assign(pen.canvas, { width: 2 * side, height: 2 * side });
      pen.setTransform(2, 0, 0, -2, side, side);
      pen.lineJoin = "round";
      this.#paintMarker(pen, 0, 0, pixels / 2, color, 1);
      this.#icons.set(key, { url: pen.canvas.toDataURL(), side });
    }
    return this.#icons.get(key);
  }

  // The draped feature at a place: a marker, else the nearest line, else the smallest polygon.
  async pick(place, pixel) {
    const { line, marker } = this.layer;
    const [x, y] = place;
    const found = [];
    for (const tile of await this.tree.cut(grown(place, 20 * pixel), () => pixel / 2)) {
      const offer = (rank, beyond, [feature]) => found.push({ rank, beyond, tile, feature });
      for (const shape of marker.standing ? [] : tile.marks) {
        const beyond = Math.hypot(shape[3] - x, shape[4] - y) - shape[2] / 2;
        if (beyond < SLACK_PIXELS * pixel) offer(0, beyond, shape);
      }
      for (const shape of line.standing ? [] : tile.lines) {
        const beyond = awayFromLine(shape, x, y) - (shape[2] / 2) * (line.metres ? 1 : pixel);
        if (beyond < SLACK_PIXELS * pixel) offer(1, beyond, shape);
      }
      for (const shape of tile.fills) if (holds(shape, x, y)) offer(2, shape[2], shape);
    }
    const [best] = found.sort((a, b) => a.rank - b.rank || a.beyond - b.beyond);
    return best && this.#described(best.tile, best.feature);
  }

  async #described(tile, feature) {
    const { id, attributes } = (await this.tree.file(tile, ".features.json"))[feature];
    return { title: `${this.layer.name}: ${id}`, rows: attributes };
  }
}

// Stretches a pen along the line of sight, as far as level ground is shortened. Slopes that face
// the eye are not, hence the limit.
function foreshortening(box, eye) {
  const [x, y] = [0, 1].map((at) => (box[at] + box[at + 2]) / 2 - eye[at]);
  const stretch = Math.min(Math.hypot(x, y, eye[2]) / Math.max(Math.abs(eye[2]), 1e-6), 2);
  return new DOMMatrix().rotateFromVector(x, y).scale(Math.max(stretch, 1), 1);
}

function grown([x, y], reach) {
  return [x - reach, y - reach, x + reach, y + reach];
}

// Their ends, as shares of a segment. A period in pixels is a power of two metres, so it stays put.
function* dashesOf({ sizes: [drawn, gap], metres }, along, length, pixel) {
  const period = metres ? drawn + gap : 2 ** Math.round(Math.log2((drawn + gap) * pixel));
  if (length > MOST_DASHES * period) return yield [0, 1];
  for (let start = -(along % period); start < length; start += period) {
    const end = Math.min(start + (period * drawn) / (drawn + gap), length);
    if (end > 0) yield [Math.max(start, 0) / length, end / length];
  }
}

function awayFromLine(shape, x, y) {
  let least = Infinity;
  for (let at = 4; at + 3 < shape.length; at += 3) {
    const [ax, ay] = [shape[at] - x, shape[at + 1] - y];
    const [dx, dy] = [shape[at + 3] - shape[at], shape[at + 4] - shape[at + 1]];
    const share = Math.min(Math.max(-(ax * dx + ay * dy) / (dx * dx + dy * dy || 1), 0), 1);
    least = Math.min(least, Math.hypot(ax + share * dx, ay + share * dy));
  }
  return least;
}

function holds(shape, x, y) {
  const turn = (a, b) => (shape[a] - x) * (shape[b + 1] - y) - (shape[a + 1] - y) * (shape[b] - x);
  for (let at = 3; at < shape.length; at += 6) {
    if (turn(at, at + 2) >= 0 && turn(at + 2, at + 4) >= 0 && turn(at + 4, at) >= 0) return true;
  }
  return false;
}
