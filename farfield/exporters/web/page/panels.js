// The page's own controls. The scene's texts only ever become text nodes, never markup.

const byId = (id) => document.getElementById(id);

export function element(tag, properties = {}, style = {}) {
  const node = Object.assign(document.createElement(tag), properties);
  Object.assign(node.style, style);
  return node;
}

function text(tag, content, properties = {}) {
  return element(tag, { textContent: String(content), dir: "auto", ...properties });
}

export function showMessage(message) {
  Object.assign(byId("message"), { textContent: message, hidden: !message, className: "card" });
}

export function showError(error) {
  console.error(error);
  showMessage(error.message ?? String(error));
  byId("message").onclick = () => showMessage("");
}

// `changed` is called when a layer is switched.
export function fill(site, stage, layers, changed, unpick) {
  byId("subtitle").textContent = site.subtitle;
  byId("credit").textContent = site.credit;
  const button = (name, view) => text("button", name, { onclick: () => stage.look(view(), 1.5) });
  byId("views").append(
    ...site.views.map((view) => button(view.name, () => view)),
    button("Overview", () => stage.overview()),
  );
  const showLegends = () => {
    const legends = layers.filter((each) => each.shown && each.layer.legend);
    byId("legends").replaceChildren(...legends.map((each) => legendOf(each.layer.legend)));
  };
  const addSwitch = (name, set) => {
    const box = element("input", { type: "checkbox", checked: true });
    box.onchange = () => (set(box.checked), showLegends(), changed());
    const label = element("label");
    label.append(box, text("span", name));
    byId("layers").append(label);
  };
  for (const each of layers) addSwitch(each.layer.name, (shown) => (each.shown = shown));
  const hasGround = site.layers.some((layer) => layer.shows === "ground");
  if (hasGround && site.layers.some((layer) => layer.castsShadows) && site.sun[2] > 0) {
    stage.scene.shadowMap.enabled = true;
    addSwitch("Shadows", (shown) => (stage.scene.shadowMap.enabled = shown));
  }
  showLegends();
  byId("close").onclick = unpick;
  addEventListener("keydown", ({ key }) => key === "Escape" && unpick());
  addEventListener("pointerdown", () => (byId("help").hidden = true), {
    once: true,
    capture: true,
  });
  byId("compass").onclick = () => stage.turnToNorth();
  stage.scene.postRender.addEventListener(() => {
    byId("compass").firstElementChild.style.rotate = `${-stage.bearing}deg`;
  });
}

function legendOf({ title, unit, entries, ramp }) {
  const node = element("div");
  if (title) node.append(text("h2", unit ? `${title} (${unit})` : title));
  if (ramp) {
    const bar = element(
      "div",
      { className: "ramp" },
      { background: `linear-gradient(90deg, ${ramp.colors})` },
    );
    for (const [value, name] of ramp.ticks.filter((_, at, all) => all.length < 6 || at % 2 === 0)) {
      const left = `${(100 * (value - ramp.low)) / (ramp.high - ramp.low)}%`;
      bar.append(element("span", { textContent: name }, { left }));
    }
    node.append(bar);
  }
  for (const { label, color, symbol = "fill", shape = "" } of ramp ? [] : entries) {
    const swatch = element(
      "span",
      { className: `swatch ${symbol} ${shape}` },
      { background: color },
    );
    node.appendChild(element("p")).append(swatch, text("span", label));
  }
  return node;
}

// Each section has a title, and rows of a name and a value.
export function showPicked(sections, place) {
  const nodes = sections.flatMap(({ title, rows }) => {
    const table = element("table");
    for (const [name, value] of rows) table.insertRow().append(text("th", name), text("td", value));
    return [text("h2", title), table];
  });
  if (place) {
    const [x, y, z] = place.map((value) => value.toFixed(1));
    nodes.push(text("p", `x ${x}, y ${y}, z ${z}`));
  }
  byId("features").replaceChildren(...nodes);
  byId("picked").hidden = !nodes.length;
}
