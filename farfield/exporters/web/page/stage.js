// The CesiumJS scene and its camera.
//
// A place is [x, y, z] in metres, with x and y counted from `site.origin`. A view is as in a
// bookmark, in the scene's CRS. The flat scene stands on a globe that is not drawn.

const SURVEY_COLUMNS = 12;
const SURVEY_ROWS = 10;
const ZENITH = "#5f8fcb";
const SKY = "#a3c0e2";
const HORIZON = "#d5dfe9";

export class Stage {
  #fov = 60;
  wasMoved = false;

  constructor(container, site, onError) {
    const { Cartesian3, Matrix4, CameraEventType: Drag, KeyboardEventModifier: Key } = Cesium;
    Object.assign(this, { site, onError });
    this.bounds = site.bounds.map((value, at) => value - site.origin[at % 3]);
    this.size = Math.hypot(...[0, 1, 2].map((at) => this.bounds[at + 3] - this.bounds[at]));
    const zero = Cartesian3.fromDegrees(0, 0, -this.bounds[2]);
    this.frame = Cesium.Transforms.eastNorthUpToFixedFrame(zero);
    this.inverse = Matrix4.inverseTransformation(this.frame, new Matrix4());

    this.widget = new Cesium.CesiumWidget(container, {
      globe: false,
      baseLayer: false,
      skyBox: false,
      skyAtmosphere: false,
      scene3DOnly: true,
      orderIndependentTranslucency: false, // It would darken the edges against the sky.
      requestRenderMode: true,
      maximumRenderTimeChange: Infinity,
      showRenderLoopErrors: false,
      creditContainer: document.createElement("div"),
      creditViewport: document.createElement("div"),
      contextOptions: { webgl: { alpha: true } },
    });
    this.widget.resolutionScale = Math.min(devicePixelRatio, 2);
    const scene = (this.scene = this.widget.scene);
    scene.renderError.addEventListener((_, error) => onError(error));
    scene.backgroundColor = Cesium.Color.TRANSPARENT;
    scene.fog.enabled = false;
    scene.light = new Cesium.DirectionalLight({ direction: this.#turned(site.sun.map((v) => -v)) });
    Object.assign(scene.shadowMap, { softShadows: true, darkness: 0.62, fadingEnabled: false });
    Object.assign(scene.screenSpaceCameraController, {
      zoomEventTypes: [Drag.WHEEL, Drag.PINCH],
      tiltEventTypes: [
        ...[Drag.RIGHT_DRAG, Drag.MIDDLE_DRAG, Drag.PINCH],
        { eventType: Drag.LEFT_DRAG, modifier: Key.CTRL },
      ],
      minimumZoomDistance: Math.min(1, this.size / 100),
      maximumZoomDistance: 20 * this.size,
      minimumPickingTerrainHeight: Infinity,
      minimumCollisionTerrainHeight: Infinity,
    });
    scene.camera.frustum.near = Math.min(0.1, this.size / 1000);
    for (const event of ["pointerdown", "wheel"]) {
      container.addEventListener(event, () => (this.wasMoved = true), { passive: true });
    }
    scene.preUpdate.addEventListener(() => this.#fitLens());
    scene.postRender.addEventListener(() => (container.style.background = this.#backdrop()));
  }

  get width() {
    return this.scene.canvas.clientWidth;
  }

  get height() {
    return this.scene.canvas.clientHeight;
  }

  // Pixels for a metre at a distance of a metre.
  get focal() {
    return this.height / 2 / Math.tan(Cesium.Math.toRadians(this.#fov) / 2);
  }

  get eye() {
    return this.placeOf(this.scene.camera.positionWC);
  }

  get ahead() {
    return Cesium.Cartesian3.pack(this.#local(this.scene.camera.directionWC), []);
  }

  // Degrees clockwise from true north.
  get bearing() {
    const { x, y } = this.#local(this.scene.camera.rightWC);
    return Cesium.Math.toDegrees(Math.atan2(-y, x)) - this.site.north;
  }

  world(place) {
    const point = Cesium.Cartesian3.fromArray(place);
    return Cesium.Matrix4.multiplyByPoint(this.frame, point, point);
  }

  placeOf(world) {
    const { Cartesian3, Matrix4 } = Cesium;
    return Cartesian3.pack(Matrix4.multiplyByPoint(this.inverse, world, new Cartesian3()), []);
  }

  inScene(place) {
    return place.map((value, at) => value + this.site.origin[at]);
  }

  // The place that a pixel shows, if any.
  placeAt(x, y) {
    const world = this.scene.pickPosition(new Cesium.Cartesian2(x, y));
    return world && this.placeOf(world);
  }

  pixelOf(place) {
    return Cesium.SceneTransforms.worldToWindowCoordinates(this.scene, this.world(place));
  }

  // The eye, and a grid of the places that are seen.
  survey() {
    const { eye, focal } = this;
    const rows = Array.from({ length: SURVEY_ROWS + 1 }, (_, row) =>
      Array.from({ length: SURVEY_COLUMNS + 1 }, (_, column) => {
        const x = 1 + ((this.width - 3) * column) / SURVEY_COLUMNS;
        const place = this.placeAt(x, 1 + ((this.height - 3) * row) / SURVEY_ROWS);
        return place && { place, distance: distance(place, eye) };
      }),
    );
    const seen = rows.flat().filter(Boolean);
    const farthest = Math.max(this.size / 50, ...seen.map((each) => each.distance));
    const nearest = Math.min(farthest, ...seen.map((each) => each.distance));
    this.scene.shadowMap.maximumDistance = Math.min(1.5 * farthest, 12 * nearest + 500);
    return { eye, focal, rows, nearest, farthest };
  }

  overview() {
    return this.site.overviews[this.width < 1.2 * this.height ? 1 : 0];
  }

  view() {
    const { eye, ahead } = this;
    const reach = distance(this.placeAt(this.width / 2, this.height / 2) ?? [0, 0, 0], eye);
    const target = eye.map((value, at) => value + ahead[at] * Math.max(reach, 10));
    const lens = { fov: this.#fov, roll: this.#roll };
    return { eye: this.inScene(eye), target: this.inScene(target), ...lens };
  }

  // Degrees, as `look` takes them.
  get #roll() {
    const { Cartesian3 } = Cesium;
    const { directionWC: direction, rightWC: right } = this.scene.camera;
    const level = this.#level(this.ahead);
    const sine = Cartesian3.dot(Cartesian3.cross(level, right, {}), direction);
    return Cesium.Math.toDegrees(Math.atan2(sine, Cartesian3.dot(level, right)));
  }

  // To the right, with a level horizon. Looking straight down, north is up.
  #level(ahead) {
    const isPlumb = Math.hypot(ahead[0], ahead[1]) < 1e-9 * Math.abs(ahead[2]);
    const up = this.#turned(isPlumb ? [0, 1, 0] : [0, 0, 1]);
    return Cesium.Cartesian3.cross(this.#turned(ahead), up, {});
  }

  look({ eye, target, fov, roll = 0 }, seconds = 0) {
    const { Cartesian3 } = Cesium;
    const ahead = target.map((value, at) => value - eye[at]);
    const [direction, level] = [this.#turned(ahead), this.#level(ahead)];
    const turn = Cesium.Quaternion.fromAxisAngle(direction, Cesium.Math.toRadians(roll));
    const right = Cesium.Matrix3.multiplyByVector(Cesium.Matrix3.fromQuaternion(turn), level, {});
    const up = Cartesian3.normalize(Cartesian3.cross(right, direction, {}), new Cartesian3());
    const destination = this.world(eye.map((value, at) => value - this.site.origin[at]));
    const { camera } = this.scene;
    const arrive = () => {
      this.#fov = fov;
      Object.assign(camera, { position: destination, direction, up });
      Cartesian3.normalize(right, camera.right);
      this.scene.requestRender();
    };
    camera.cancelFlight();
    if (!seconds || matchMedia("(prefers-reduced-motion)").matches) return arrive();
    const [from, start] = [this.#fov, performance.now()];
    const stop = this.scene.preUpdate.addEventListener(() => {
      this.#fov = from + (fov - from) * Math.min((performance.now() - start) / 1000 / seconds, 1);
    });
    const complete = () => (stop(), arrive());
    const orientation = { direction, up };
    camera.flyTo({ destination, orientation, duration: seconds, complete, cancel: stop });
    this.wasMoved = true;
  }

  turnToNorth() {
    const { eye, target, fov } = this.view();
    const away = Math.hypot(eye[0] - target[0], eye[1] - target[1]);
    const north = Cesium.Math.toRadians(this.site.north);
    const behind = [target[0] - away * Math.sin(north), target[1] - away * Math.cos(north), eye[2]];
    this.look({ eye: behind, target, fov }, 0.8);
  }

  #turned(vector) {
    const turned = Cesium.Cartesian3.fromArray(vector);
    Cesium.Matrix4.multiplyByPointAsVector(this.frame, turned, turned);
    return Cesium.Cartesian3.normalize(turned, turned);
  }

  #local(vector) {
    return Cesium.Matrix4.multiplyByPointAsVector(this.inverse, vector, new Cesium.Cartesian3());
  }

  // CesiumJS takes the angle across the window's longer side.
  #fitLens() {
    const longer = Math.max(this.width, this.height);
    const fov = 2 * Math.atan(longer / 2 / this.focal);
    const { frustum } = this.scene.camera;
    if (fov > 0 && fov !== frustum.fov) {
      frustum.fov = fov;
      this.scene.requestRender();
    }
  }

  #backdrop() {
    const [x, y, z] = this.ahead;
    const level = Math.min(this.height / 2 + (this.focal * z) / Math.hypot(x, y, 1e-3), 1e5);
    const stops = [
      [ZENITH, 0.7],
      [SKY, 0.16],
      [HORIZON, 0],
    ];
    const sky = stops.map(([color, above]) => `${color} ${level - above * this.focal}px`);
    return this.site.background ?? `linear-gradient(${sky})`;
  }
}

export function distance(a, b) {
  return Math.hypot(a[0] - b[0], a[1] - b[1], a[2] - b[2]);
}
