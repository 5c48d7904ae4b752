// The map at a chosen time, with pan and zoom. Places are metres from the scene's origin.

const LANDMARK_ROW = 6; // number of the id, x, y, larger σ, smaller σ, direction
const MOST_LABELS = 120;

function landmarksOf(map) {
  const count = map.rows.length / LANDMARK_ROW;
  const row = (i) => map.rows.subarray(i * LANDMARK_ROW, (i + 1) * LANDMARK_ROW);
  return Array.from({ length: count }, (_, i) => row(i));
}

class MapView {
  constructor(canvas, scene, onPick) {
    Object.assign(this, { canvas, scene, onPick, picked: null, t: 0, landmarks: [] });
    this.hidden = new Set();
    this.doubted = new Set(scene.doubted);
    this.mapTimes = scene.maps.map((map) => map.t);
    this.centre = [0, 0];
    this.zoom = 1;
    this.addLayerSwitches();
    this.listen();
  }

  get pixelsPerMetre() {
    const [width, height] = this.scene.size;
    return this.zoom * Math.min(this.canvas.clientWidth / width, this.canvas.clientHeight / height);
  }

  toScreen(x, y) {
    const { scale, width, height } = this.drawn;
    return [width / 2 + (x - this.centre[0]) * scale, height / 2 - (y - this.centre[1]) * scale];
  }

  toMap(u, v) {
    const { scale, width, height } = this.drawn;
    return [this.centre[0] + (u - width / 2) / scale, this.centre[1] - (v - height / 2) / scale];
  }

  setTime(t) {
    this.t = t;
    this.landmarks = landmarksOf(this.scene.maps[Math.max(lastBefore(this.mapTimes, t), 0)]);
    this.draw();
  }

  // Zooms so that a place on the map stays where it is on the screen.
  zoomBy(factor, fixed = this.centre) {
    const zoom = clamp(this.zoom * factor, 0.02, 1e4);
    this.centre = fixed.map((at, k) => at + ((this.centre[k] - at) * this.zoom) / zoom);
    this.zoom = zoom;
    this.draw();
  }

  panBy(right, down) {
    const { scale } = this.drawn;
    this.centre = [this.centre[0] - right / scale, this.centre[1] + down / scale];
    this.draw();
  }

  fit() {
    [this.centre, this.zoom] = [[0, 0], 1];
    this.draw();
  }

  addLayerSwitches() {
    const { estimate, filtered, reckoned, truth, fixes, trueLandmarks, sigmas } = this.scene;
    for (const [layer, kind, label, name, present] of [
      ["estimate", "line", filtered.t.length ? "Refined" : "Estimate", "estimate", estimate.t.length],
      ["filtered", "line", "The filter", "filtered", filtered.t.length],
      ["reckoned", "line", "Dead reckoning", "reckoned", reckoned.t.length],
      ["truth", "line", "Truth", "truth", truth.t.length + trueLandmarks.length],
      ["fixes", "dots", "GNSS fixes", "fifth", fixes.t.length],
      ["ids", "dots", "Landmark ids", "landmark", true],
      ["ellipses", "band", `${sigmas}σ ellipses`, "landmark", true],
      ["doubted", "ring", "In doubt", "rejected", this.doubted.size],
    ]) {
      if (!present) continue;
      const box = Object.assign(document.createElement("input"), { type: "checkbox" });
      box.checked = true;
      box.onchange = () => {
        this.hidden[box.checked ? "delete" : "add"](layer);
        this.draw();
      };
      addToKey(element("layers"), { kind, label, colour: name }).prepend(box);
    }
  }

  listen() {
    const { canvas } = this;
    let [last, dragged] = [null, 0];
    canvas.onpointerdown = (event) => {
      [last, dragged] = [event, 0];
      canvas.setPointerCapture(event.pointerId);
    };
    canvas.onpointermove = (event) => {
      if (!last) return this.describe(event);
      const [right, down] = [event.clientX - last.clientX, event.clientY - last.clientY];
      [last, dragged] = [event, dragged + Math.hypot(right, down)];
      this.panBy(right, down);
    };
    canvas.onlostpointercapture = () => (last = null);
    canvas.onpointerleave = () => (element("pointed").textContent = "");
    canvas.onclick = (event) => {
      if (dragged > 4) return;
      this.picked = this.landmarkAt(event)?.[0] ?? null;
      this.onPick(this.picked);
      this.describe(event);
      this.draw();
    };
    canvas.onwheel = (event) => {
      event.preventDefault();
      const pixels = clamp(event.deltaY * (event.deltaMode ? 30 : 1), -200, 200);
      this.zoomBy(Math.exp(-pixels / 400), this.toMap(event.offsetX, event.offsetY));
    };
    canvas.onkeydown = (event) => {
      const moves = { Left: [40, 0], Right: [-40, 0], Up: [0, 40], Down: [0, -40] };
      const move = moves[event.key.replace("Arrow", "")];
      if (!move) return;
      event.preventDefault();
      this.panBy(...move);
    };
  }

  landmarkAt({ offsetX, offsetY }) {
    const [x, y] = this.toMap(offsetX, offsetY);
    let [nearest, reach] = [null, 12 / this.drawn.scale];
    for (const landmark of this.landmarks) {
      const distance = Math.hypot(landmark[1] - x, landmark[2] - y);
      if (distance < reach) [nearest, reach] = [landmark, distance];
    }
    return nearest;
  }

  describe(event) {
    const landmark = this.landmarkAt(event);
    const place = landmark ? [landmark[1], landmark[2]] : this.toMap(event.offsetX, event.offsetY);
    const [x, y] = place.map((value, k) => (value + this.scene.origin[k]).toFixed(2));
    element("pointed").textContent = landmark
      ? `Landmark ${this.scene.ids[landmark[0]]} at (${x}, ${y}), σ ${landmark[3].toFixed(3)} m`
      : `(${x}, ${y})`;
  }

  draw() {
    this.drawn = { ...blank(this.canvas), scale: this.pixelsPerMetre };
    const shown = (layer) => !this.hidden.has(layer);
    this.drawGrid();
    if (shown("reckoned")) this.drawTrack("reckoned", 1, 0.8);
    if (shown("truth")) this.drawTrack("truth", 3.5, 0.4);
    if (shown("fixes")) this.drawFixes();
    if (shown("filtered")) this.drawTrack("filtered", 1, 1);
    if (shown("estimate")) this.drawTrack("estimate", 1.3, 1);
    if (shown("truth")) this.drawTrueLandmarks();
    this.drawLandmarks(shown("ellipses"), shown("ids"));
    if (shown("doubted")) this.drawDoubts();
    if (shown("estimate")) this.drawRobot(shown("ellipses"));
  }

  drawGrid() {
    const { pen, width, height } = this.drawn;
    const [x0, y0] = this.scene.origin;
    const [[left, top], [right, bottom]] = [this.toMap(0, 0), this.toMap(width, height)];
    [pen.strokeStyle, pen.fillStyle] = [colour("rule"), colour("soft")];
    for (const x of ticks(left + x0, right + x0, width / 110)) {
      const [u] = this.toScreen(x - x0, 0);
      segment(pen, u, 0, u, height);
      pen.fillText(`${tickLabel(x)} m`, u + 4, height - 6);
    }
    for (const y of ticks(bottom + y0, top + y0, height / 110)) {
      const [, v] = this.toScreen(0, y - y0);
      segment(pen, 0, v, width, v);
      if (v > 14 && v < height - 20) pen.fillText(`${tickLabel(y)} m`, 6, v - 4);
    }
  }

  drawTrack(name, lineWidth, globalAlpha) {
    const [{ pen }, { t, x, y }] = [this.drawn, this.scene[name]];
    Object.assign(pen, { strokeStyle: colour(name), lineWidth, globalAlpha });
    polyline(pen, lastBefore(t, Math.fround(this.t)) + 1, (i) => this.toScreen(x[i], y[i]));
    pen.globalAlpha = 1;
  }

  drawFixes() {
    const [{ pen }, { t, x, y }] = [this.drawn, this.scene.fixes];
    pen.fillStyle = colour("fifth");
    for (let i = lastBefore(t, Math.fround(this.t)); i >= 0; i--) {
      const [u, v] = this.toScreen(x[i], y[i]);
      pen.fillRect(u - 1.25, v - 1.25, 2.5, 2.5);
    }
  }

  drawTrueLandmarks() {
    const [{ pen }, places] = [this.drawn, this.scene.trueLandmarks];
    const arm = places.length / this.zoom > 600 ? 3 : 6;
    [pen.strokeStyle, pen.lineWidth] = [colour("truth"), 1.3];
    for (let i = 0; i < places.length; i += 2) {
      const [u, v] = this.toScreen(places[i], places[i + 1]);
      segment(pen, u - arm, v, u + arm, v);
      segment(pen, u, v - arm, u, v + arm);
    }
  }

  drawLandmarks(withEllipses, withIds) {
    const { pen, width, height } = this.drawn;
    const placed = this.landmarks.map((row) => [row, ...this.toScreen(row[1], row[2])]);
    const inView = placed.filter(([, u, v]) => u > 0 && u < width && v > 0 && v < height);
    const few = inView.length <= MOST_LABELS;
    pen.strokeStyle = pen.fillStyle = colour("landmark");
    if (withEllipses) for (const [row, u, v] of inView) this.drawEllipse(u, v, row.subarray(3));
    for (const [row, u, v] of inView) {
      pen.beginPath();
      pen.arc(u, v, row[0] === this.picked ? 6 : few ? 3 : 1.8, 0, 2 * Math.PI);
      pen.fill();
    }
    pen.fillStyle = colour("ink");
    for (const [row, u, v] of withIds && few ? inView : []) {
      pen.fillText(this.scene.ids[row[0]], u + 6, v - 5);
    }
  }

  drawDoubts() {
    const { pen } = this.drawn;
    [pen.strokeStyle, pen.lineWidth] = [colour("rejected"), 2];
    for (const row of this.landmarks.filter(([number]) => this.doubted.has(number))) {
      pen.beginPath();
      pen.arc(...this.toScreen(row[1], row[2]), 9, 0, 2 * Math.PI);
      pen.stroke();
    }
  }

  drawEllipse(u, v, [major, minor, direction]) {
    const { pen, scale } = this.drawn;
    const size = this.scene.sigmas * scale;
    if (!(major * size > 1)) return;
    pen.beginPath();
    pen.ellipse(u, v, major * size, minor * size, -direction, 0, 2 * Math.PI);
    [pen.lineWidth, pen.globalAlpha] = [1, 0.08];
    pen.fill();
    pen.globalAlpha = 0.6;
    pen.stroke();
    pen.globalAlpha = 1;
  }

  drawRobot(withEllipse) {
    const [{ pen }, { t, x, y, yaw, ellipses }] = [this.drawn, this.scene.robot];
    const i = lastBefore(t, Math.fround(this.t));
    if (i < 0) return;
    const [u, v] = this.toScreen(x[i], y[i]);
    pen.strokeStyle = pen.fillStyle = colour("estimate");
    if (withEllipse) this.drawEllipse(u, v, ellipses.subarray(3 * i));
    pen.translate(u, v);
    pen.rotate(-yaw[i]);
    const arrow = new Path2D("M 11 0 L -7 7 L -3 0 L -7 -7 Z");
    [pen.strokeStyle, pen.lineWidth] = [colour("card"), 3];
    pen.stroke(arrow);
    pen.fill(arrow);
  }
}
