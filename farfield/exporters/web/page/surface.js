// A layer of 3D Tiles: terrain, models or a scan.

const RAMPS = ["height", "slope", "aspect"];
const HAZE_METRES = 120_000;
export const CASCADES = 4;

export class Surface {
  static async load(stage, layer, source, draped) {
    const { Cartesian3, Matrix4, ShadowMode } = Cesium;
    const shift = Cartesian3.fromArray(stage.site.origin.map((value) => -value));
    const tileset = await Cesium.Cesium3DTileset.fromUrl(`${layer.folder}tileset.json`, {
      modelMatrix: Matrix4.multiplyByTranslation(stage.frame, shift, new Matrix4()),
      maximumScreenSpaceError: 1.5,
      dynamicScreenSpaceError: false,
      foveatedScreenSpaceError: false,
      imageBasedLighting: new Cesium.ImageBasedLighting({
        imageBasedLightingFactor: Cesium.Cartesian2.ZERO,
      }),
      environmentMapOptions: { enabled: false },
      backFaceCulling: layer.shows === "ground",
      shadows: layer.shows === "ground" ? ShadowMode.RECEIVE_ONLY : ShadowMode.DISABLED,
      pointCloudShading: layer.points,
    });
    // Walls that took shadows too would be striped by their own.
    if (layer.castsShadows) tileset.shadows = ShadowMode.CAST_ONLY;
    return new Surface(stage, layer, tileset, source, draped);
  }

  constructor(stage, layer, tileset, source, draped) {
    Object.assign(this, { layer, tileset });
    this.drapes = draped.filter((each) => each.liesOn(layer.name));
    const shader = (tileset.customShader = shaderOf(stage, layer, source, this.drapes.length > 0));
    const eyeToPlace = new Cesium.Matrix4();
    stage.scene.preRender.addEventListener(() => {
      Cesium.Matrix4.multiply(stage.inverse, stage.scene.camera.inverseViewMatrix, eyeToPlace);
      shader.setUniform("u_eyeToPlace", eyeToPlace);
    });
    tileset.tileFailed.addEventListener(({ url }) => {
      stage.onError(new Error(`${url} could not be loaded.`));
    });
    stage.scene.primitives.add(tileset);
  }

  get shown() {
    return this.tileset.show;
  }

  set shown(value) {
    this.tileset.show = value;
  }

  // `pictures` have a box and premultiplied pixels, the finest first.
  drape(pictures, lit) {
    const shader = this.tileset.customShader;
    pictures.forEach(({ box, image }, at) => {
      if (shader.uniforms[`u_drape${at}`].value.typedArray.buffer === image.data.buffer) return;
      const pixels = texture(new Uint8Array(image.data.buffer), image.width, image.height);
      shader.setUniform(`u_box${at}`, Cesium.Cartesian4.fromArray(box));
      shader.setUniform(`u_drape${at}`, pixels);
      shader.uniforms[`u_drape${at}`].value = pixels;
    });
    shader.setUniform("u_drapesLit", lit);
  }
}

function texture(typedArray, width, height) {
  return new Cesium.TextureUniform({
    typedArray,
    width,
    height,
    repeat: false,
    minificationFilter: Cesium.TextureMinificationFilter.LINEAR_MIPMAP_LINEAR,
    maximumAnisotropy: 8,
  });
}

function shaderOf(stage, layer, source, isDraped) {
  const { Cartesian3, Cartesian4, UniformType: Type } = Cesium;
  const { bare, ramp, contours, facades } = layer;
  const uniforms = {};
  const add = (name, type, value) => (uniforms[`u_${name}`] = { type, value });
  const vector = (name, values) => add(name, Type.VEC4, Cartesian4.fromArray(values));
  add("eyeToPlace", Type.MAT4, new Cesium.Matrix4());
  add("sun", Type.VEC3, Cartesian3.fromArray(stage.site.sun));
  add("haze", Type.FLOAT, stage.site.background ? 0 : 1 / Math.max(HAZE_METRES, 6 * stage.size));
  add("drapesLit", Type.FLOAT, 1);
  for (let at = 0; isDraped && at < CASCADES; at++) {
    add(`drape${at}`, Type.SAMPLER_2D, texture(new Uint8Array(4), 1, 1));
    vector(`box${at}`, [0, 0, 1, 1]);
  }
  if (bare) {
    const url = `${layer.folder}bare.png`;
    add("bare", Type.SAMPLER_2D, new Cesium.TextureUniform({ url, repeat: false }));
    vector("toColumn", bare);
  }
  if (ramp) {
    add("ramp", Type.SAMPLER_2D, texture(Uint8Array.from(ramp.colors), ramp.colors.length / 4, 1));
    vector("range", [...ramp.range, ramp.opacity, Number(ramp.lit)]);
  }
  if (contours) {
    vector("contours", [contours.step, contours.index, contours.width, 0]);
    vector(
      "contourColor",
      contours.color.map((value) => value / 255),
    );
  }
  const defined = {
    DRAPED: isDraped,
    LIT: layer.lit ?? !layer.points,
    WALLS: layer.shows === "solids",
    NORMAL_MAP: layer.normalMap,
    WET: layer.wet,
    BARE: bare,
    CONTOURS: contours,
    FACADES: facades,
    [`RAMP ${RAMPS.indexOf(ramp?.by)}`]: ramp,
  };
  const head = Object.keys(defined).map((name) => (defined[name] ? `#define ${name}\n` : ""));
  // CesiumJS refuses a shader that names a missing attribute, even where that is switched off.
  const facade = facades ? "fsInput.attributes.facade" : "vec4(0.0)";
  return new Cesium.CustomShader({
    lightingModel: Cesium.LightingModel.UNLIT,
    uniforms,
    fragmentShaderText: head.join("") + source.replace("FACADE_OF_VERTEX", facade),
  });
}
