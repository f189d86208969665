// Names at places. They are elements of the page, so the browser shapes every script.

import { element } from "./panels.js";
import { distance } from "./stage.js";

const MOST_TRIED = 400;
const PADDING = 3;

export class Labels {
  #shown = [];

  constructor(container, stage, site) {
    Object.assign(this, { container, stage, site });
    stage.scene.postRender.addEventListener(() => this.#follow());
  }

  // Shows those that are in sight and have room: the layout's first, then the layers'.
  choose(ofLayers) {
    const { stage } = this;
    const ranked = (labels) => labels.toSorted((a, b) => b.priority - a.priority);
    const inView = [...ranked(this.site.labels), ...ranked(ofLayers)]
      .map((label) => ({ label, pixel: stage.pixelOf(label.at) }))
      .filter(
        ({ pixel }) =>
          pixel?.x > 0 && pixel.x < stage.width && pixel.y > 0 && pixel.y < stage.height,
      )
      .slice(0, MOST_TRIED)
      .map((each) => ({ ...each, node: this.#made(each.label) }));
    this.container.replaceChildren(...inView.map((each) => each.node));
    const sizes = inView.map(({ node }) => node.firstChild.getBoundingClientRect());
    const taken = [...document.querySelectorAll("header, #tools, #legends, footer")].map((each) =>
      each.getBoundingClientRect(),
    );
    this.#shown = inView.filter(({ label, pixel, node }, at) => {
      const spot = spotsOf(label, sizes[at]).find(({ x, y }) => {
        const box = new DOMRect(pixel.x + x, pixel.y + y, sizes[at].width, sizes[at].height);
        const fits =
          box.left > 0 && box.top > 0 && box.right < stage.width && box.bottom < stage.height;
        return fits && !taken.some((other) => collide(box, other));
      });
      if (!spot || this.#isHidden(label.at, pixel)) return node.remove();
      taken.push(
        new DOMRect(pixel.x + spot.x, pixel.y + spot.y, sizes[at].width, sizes[at].height),
      );
      Object.assign(node.firstChild.style, { left: `${spot.x}px`, top: `${spot.y}px` });
      if (spot.leader)
        node.append(element("div", { className: "leader" }, { height: `${spot.leader}px` }));
      return true;
    });
    this.#follow();
  }

  #isHidden(place, pixel) {
    const { eye } = this.stage;
    const seen = this.stage.placeAt(pixel.x, pixel.y - 2);
    const reach = distance(place, eye);
    // What stands on the place itself does not hide its name.
    const isOnIt = seen && Math.hypot(seen[0] - place[0], seen[1] - place[1]) < 30;
    return seen && !isOnIt && distance(seen, eye) < 0.93 * reach;
  }

  #made({ text, style, centred, gap }) {
    const lines = text
      .split("\n")
      .map((line) => element("div", { textContent: line, dir: "auto" }));
    const lettering = element(
      "div",
      { className: "text" },
      {
        fontSize: `${style.size * this.site.textScale}px`,
        fontWeight: style.bold ? 700 : 500,
        fontStyle: style.italic ? "italic" : "normal",
        textShadow: haloOf(style),
      },
    );
    lettering.append(...lines);
    const node = element("div", { className: "label" }, { color: style.color });
    node.append(lettering);
    const marker = style.marker ?? (centred || gap ? "none" : "dot");
    if (marker !== "none") node.append(element("div", { className: `spot ${marker}` }));
    return node;
  }

  #follow() {
    for (const { label, node } of this.#shown) {
      const pixel = this.stage.pixelOf(label.at);
      node.hidden = !pixel;
      if (pixel)
        node.style.transform = `translate(${Math.round(pixel.x)}px, ${Math.round(pixel.y)}px)`;
    }
  }
}

// Where the text's top left corner may go from its place, the best first.
function spotsOf({ style, centred, gap }, { width, height }) {
  const clear = (gap || 3) + PADDING;
  const raised = (leader) => ({ x: -width / 2, y: -leader - height, leader });
  if (centred && !style.leader) return [{ x: -width / 2, y: -height / 2 }];
  return [
    ...(style.leader ? [raised(style.leader), raised(style.leader + height + 4)] : []),
    { x: -width / 2, y: -clear - height },
    { x: clear, y: -height / 2 },
    { x: -clear - width, y: -height / 2 },
    { x: -width / 2, y: clear },
  ];
}

function haloOf({ halo, halo_width: width }) {
  const turns = Array.from({ length: width ? 12 : 0 }, (_, at) => (at * Math.PI) / 6);
  return turns
    .map((turn) => `${width * Math.cos(turn)}px ${width * Math.sin(turn)}px 0.6px ${halo}`)
    .join();
}

function collide(a, b) {
  const apart = Math.max(a.left - b.right, b.left - a.right, a.top - b.bottom, b.top - a.bottom);
  return apart < PADDING;
}
