// Loads site.json, and keeps what depends on the view up to date.

import { Drapes } from "./drapes.js";
import { fetched } from "./files.js";
import { Labels } from "./labels.js";
import { OverlayLayer } from "./overlay.js";
import * as panels from "./panels.js";
import { Picker } from "./picking.js";
import { Stage } from "./stage.js";
import { Surface } from "./surface.js";
import { VectorLayer } from "./vectors.js";

const REST_MILLISECONDS = 120;

async function start() {
  panels.showMessage("");
  if (!window.Cesium) throw new Error("CesiumJS could not be loaded. Is this computer online?");
  const [site, shader] = await Promise.all([
    fetched("site.json", "json"),
    fetched("page/surface.glsl", "text"),
  ]);
  const stage = new Stage(document.getElementById("stage"), site, panels.showError);
  const draped = site.layers
    .filter((layer) => layer.type !== "tiles")
    .map((layer) => new (layer.type === "vectors" ? VectorLayer : OverlayLayer)(stage, layer));
  const surfaces = await Promise.all(
    site.layers
      .filter((layer) => layer.type === "tiles")
      .map((layer) => Surface.load(stage, layer, shader, draped)),
  );
  const drapes = new Drapes(stage, surfaces, draped);
  const labels = new Labels(document.getElementById("labels"), stage, site);
  const picker = new Picker(stage, surfaces, draped, panels.showPicked);

  const changed = followView(stage, surfaces, async () => {
    const sight = stage.survey();
    await drapes.update(sight);
    const named = await Promise.all(draped.map((layer) => layer.stand(sight)));
    labels.choose(named.flat());
  });
  panels.fill(site, stage, [...surfaces, ...draped], changed, () => picker.clear());

  const home = () => stage.look(viewInAddress() ?? site.views[0] ?? stage.overview());
  addEventListener("hashchange", home);
  home();
  stage.scene.camera.moveEnd.addEventListener(() => {
    if (stage.wasMoved) history.replaceState(null, "", addressOf(stage.view()));
  });
}

// Calls `refresh` once the camera rests, and again as finer tiles come. Returns a way to force it.
function followView(stage, surfaces, refresh) {
  const { scene } = stage;
  let [pose, timer, stale, running] = [[], null, true, false];
  const schedule = () => {
    timer = setTimeout(async () => {
      [timer, stale, running] = [null, false, true];
      await refresh().catch(panels.showError);
      running = false;
      scene.requestRender();
    }, REST_MILLISECONDS);
  };
  const changed = () => {
    stale = true;
    document.body.ariaBusy = "true";
    scene.requestRender();
  };
  for (const { tileset } of surfaces) tileset.tileLoad.addEventListener(changed);
  scene.postRender.addEventListener(() => {
    const now = [...Cesium.Matrix4.toArray(scene.camera.viewMatrix), stage.width, stage.focal];
    if (now.some((value, at) => !(Math.abs(value - pose[at]) < 1e-6))) {
      clearTimeout(timer);
      [pose, timer, stale] = [now, null, true];
    }
    if (stale && timer === null && !running) schedule();
    const loaded = surfaces.every(({ tileset }) => !tileset.show || tileset.tilesLoaded);
    document.body.ariaBusy = String(stale || running || !loaded || scene.tweens.length > 0);
  });
  return changed;
}

// As the flags of `farfield render`: #eye=X,Y,Z&target=X,Y,Z&fov=60&roll=0
function viewInAddress() {
  const keys = new URLSearchParams(location.hash.slice(1));
  const [eye, target] = ["eye", "target"].map((key) => keys.get(key)?.split(",").map(Number));
  const fov = Number(keys.get("fov") ?? 60);
  const roll = Number(keys.get("roll")) % 360 || 0;
  const isPoint = (point) => point?.length === 3 && point.every(Number.isFinite);
  const isSound = isPoint(eye) && isPoint(target) && `${eye}` !== `${target}`;
  return isSound && fov > 0 && fov < 180 ? { eye, target, fov, roll } : null;
}

function addressOf({ eye, target, fov, roll }) {
  const brief = (value) => +value.toFixed(2);
  const rolled = brief(roll) ? `&roll=${brief(roll)}` : "";
  return `#eye=${eye.map(brief)}&target=${target.map(brief)}&fov=${brief(fov)}${rolled}`;
}

start().catch(panels.showError);
