// Finds what a click meets: an object, and what is draped on it.

import { distance } from "./stage.js";

const HIGHLIGHT = "#ffc94a";

export class Picker {
  #highlighted = null;
  #clicks = 0;

  constructor(stage, surfaces, draped, show) {
    Object.assign(this, { stage, surfaces, draped, show });
    stage.widget.screenSpaceEventHandler.setInputAction(({ position }) => {
      this.#pick(position).catch(stage.onError);
    }, Cesium.ScreenSpaceEventType.LEFT_CLICK);
    for (const { tileset } of surfaces) {
      tileset.tileUnload.addEventListener((tile) => {
        if (tile.content === this.#highlighted?.content) this.#highlighted = null;
      });
    }
  }

  clear() {
    if (this.#highlighted) this.#highlighted.color = Cesium.Color.WHITE;
    this.#highlighted = null;
    this.#clicks++;
    this.stage.scene.requestRender();
    this.show([], null);
  }

  async #pick(position) {
    const { stage } = this;
    this.clear();
    const click = this.#clicks;
    const place = stage.placeAt(position.x, position.y);
    const picked = stage.scene.pick(position);
    const surface = this.surfaces.find(({ tileset }) => tileset === picked?.primitive);
    const found = [picked?.id?.describe?.()];
    if (picked instanceof Cesium.Cesium3DTileFeature) {
      found.push(described(picked, surface.layer));
      picked.color = Cesium.Color.fromCssColorString(HIGHLIGHT);
      this.#highlighted = picked;
    }
    if (place && surface) {
      const pixel = distance(place, stage.eye) / stage.focal;
      const drapes = surface.drapes.filter((each) => each.shown).reverse();
      found.push(...drapes.map((each) => each.pick(place, pixel)));
    }
    const sections = (await Promise.all(found)).filter(Boolean);
    if (click === this.#clicks) this.show(sections, place && stage.inScene(place));
    stage.scene.requestRender();
  }
}

// 3D Metadata has ASCII identifiers, and site.json the attributes' own names.
function described(feature, layer) {
  const rows = layer.attributes
    .map(([key, name]) => [name, feature.getProperty(key)])
    .filter(([, value]) => value !== undefined && value !== "");
  return { title: `${layer.name}: ${feature.getProperty("feature_id")}`, rows };
}
