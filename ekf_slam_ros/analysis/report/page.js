// Reads the data, and ties the slider, the map and the charts together.

const PLAY_SECONDS = 20;

function unpack(_, value) {
  if (typeof value?.float32 !== "string") return value;
  return new Float32Array(Uint8Array.from(atob(value.float32), (c) => c.charCodeAt(0)).buffer);
}

// Returns each landmark's larger σ against time, by the number of its id.
function uncertainties(scene) {
  const alpha = clamp(4 / Math.sqrt(scene.ids.length), 0.08, 0.7);
  const style = { kind: "line", colour: "landmark", alpha, lineWidth: 1 };
  const lines = scene.ids.map(() => ({ ...style, t: [], y: [] }));
  for (const map of scene.maps) {
    for (const [number, , , major] of landmarksOf(map)) {
      lines[number].t.push(map.t);
      lines[number].y.push(major);
    }
  }
  return lines;
}

class Page {
  constructor({ duration, scene, charts }) {
    Object.assign(this, { duration, scene, t: duration, frame: null });
    this.slider = element("time");
    this.map = new MapView(element("map"), scene, (number) => this.pick(number));
    const actions = { onSeek: (t) => this.seek(t), onSpan: (span) => this.showSpan(span) };
    const figures = document.querySelectorAll(".charts figure");
    this.charts = charts.map((spec, i) => new Chart(figures[i], spec, actions));
    this.landmarkChart = this.charts.find((chart) => !chart.series.length);
    this.landmarkLines = uncertainties(scene);
    this.landmarkChart?.setSeries(this.landmarkLines);

    this.slider.oninput = () => this.seek(duration * (this.slider.value / this.slider.max));
    element("play").onclick = () => (this.frame === null ? this.play() : this.pause());
    element("zoom-in").onclick = () => this.map.zoomBy(1.6);
    element("zoom-out").onclick = () => this.map.zoomBy(1 / 1.6);
    element("fit").onclick = () => this.map.fit();
    const redraw = () => this.showSpan(this.span);
    window.onresize = matchMedia("(prefers-color-scheme: dark)").onchange = redraw;
    redraw();
  }

  showSpan(span) {
    this.span = span ?? [0, this.duration || 1];
    for (const chart of this.charts) chart.draw(this.span);
    this.showTime(this.t);
  }

  showTime(t) {
    this.t = t;
    this.slider.value = this.slider.max * (this.duration ? t / this.duration : 1);
    this.map.setTime(t);
    for (const chart of this.charts) chart.setTime(t);
    element("now").textContent = `${t.toFixed(1)} s · ${this.map.landmarks.length} landmarks`;
  }

  seek(t) {
    this.pause();
    this.showTime(t);
  }

  pick(number) {
    const style = { colour: "estimate", alpha: 1, lineWidth: 2.5, label: this.scene.ids[number] };
    const picked = number === null ? [] : [{ ...this.landmarkLines[number], ...style }];
    this.landmarkChart?.setSeries([...this.landmarkLines, ...picked]);
    this.landmarkChart?.draw(this.span);
  }

  play() {
    const [began, from] = [performance.now(), this.t < this.duration ? this.t : 0];
    const advance = () => {
      const share = (performance.now() - began) / 1000 / PLAY_SECONDS;
      this.showTime(Math.min(from + share * this.duration, this.duration));
      if (this.t < this.duration) this.frame = requestAnimationFrame(advance);
      else this.pause();
    };
    element("play").textContent = "Pause";
    advance();
  }

  pause() {
    cancelAnimationFrame(this.frame);
    this.frame = null;
    element("play").textContent = "Play";
  }
}

const page = new Page(JSON.parse(element("data").textContent, unpack));
