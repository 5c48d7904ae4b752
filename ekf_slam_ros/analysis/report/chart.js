// A chart against time. All charts show the same span of time and the same cursor.

const MARGIN = { left: 50, right: 8, top: 6, bottom: 22 };

class Chart {
  constructor(figure, spec, { onSeek, onSpan }) {
    Object.assign(this, spec);
    this.canvas = figure.querySelector("canvas");
    this.cursor = figure.querySelector("i");
    this.key = figure.querySelector(".key");
    this.setSeries(spec.series);
    let from = null;
    this.canvas.onpointerdown = (event) => {
      from = event.offsetX;
      this.canvas.setPointerCapture(event.pointerId);
    };
    this.canvas.onpointermove = ({ offsetX }) => {
      if (from !== null) this.mark(Math.min(from, offsetX), Math.abs(from - offsetX));
    };
    this.canvas.onpointerup = ({ offsetX }) => {
      const times = [from, offsetX].map((u) => this.timeAt(u));
      if (from === null || Math.abs(offsetX - from) < 5) onSeek(times[1]);
      else if (times[0] !== times[1]) onSpan([Math.min(...times), Math.max(...times)]);
    };
    this.canvas.onlostpointercapture = () => (from = null);
    this.canvas.ondblclick = () => onSpan(null);
  }

  setSeries(series) {
    this.series = series;
    this.key.replaceChildren();
    for (const one of series) if (one.label) addToKey(this.key, one);
  }

  get plotWidth() {
    return this.canvas.clientWidth - MARGIN.left - MARGIN.right;
  }

  timeAt(u) {
    const [start, end] = this.span;
    return start + clamp((u - MARGIN.left) / this.plotWidth, 0, 1) * (end - start);
  }

  setTime(t) {
    const [start, end] = this.span;
    this.mark(MARGIN.left + ((t - start) / (end - start)) * this.plotWidth, 1);
    this.cursor.hidden = t < start || t >= end;
  }

  mark(left, width) {
    this.cursor.hidden = false;
    Object.assign(this.cursor.style, { left: `${left}px`, width: `${width}px` });
  }

  level(value) {
    return this.log ? Math.log10(value) : value;
  }

  // Returns the levels to show. Lines are shown whole; wild dots and a wide start of a band are not.
  limits() {
    const [start, end] = this.span;
    const ends = this.guide === null ? [] : [this.level(this.guide)];
    for (const { kind, colour: name, t, y, low } of this.series) {
      if (name === "rejected" && ends.length > 1) continue;
      const inSpan = (values) => [...values].filter((_, i) => t[i] >= start && t[i] <= end);
      const levels = [y, low ?? []].flatMap(inSpan).map((value) => this.level(value));
      const sorted = Float64Array.from(levels.filter(Number.isFinite)).sort();
      const cut = Math.floor(sorted.length * { line: 0, dots: 0.005, band: 0.03 }[kind]);
      if (!sorted.length) continue;
      const [least, most] = [sorted[cut], sorted.at(-1 - cut)];
      const slack = (most - least) / 4;
      ends.push(Math.max(sorted[0], least - slack), Math.min(sorted.at(-1), most + slack));
    }
    if (!ends.length) return [0, 1];
    const [low, high] = [Math.min, Math.max].map((pick) => ends.reduce((a, b) => pick(a, b)));
    const room = Math.max(0.06 * (high - low), this.log ? 0.15 : 1e-6);
    return [low - room, high + room];
  }

  levelTicks(low, high) {
    if (!this.log || high - low < 0.7) {
      const values = this.log ? ticks(10 ** low, 10 ** high, 4) : ticks(low, high, 5);
      return values.map((value) => [value, tickLabel(value)]);
    }
    const [found, stride] = [[], Math.ceil((high - low) / 6)];
    for (let power = Math.floor(low); power <= high; power += stride) {
      for (const factor of high - low < 2.2 ? [1, 2, 5] : [1]) found.push(factor * 10 ** power);
    }
    const label = (v) => (v < 1e-4 || v > 1e5 ? v.toExponential(0) : tickLabel(v));
    const inside = (value) => this.level(value) >= low && this.level(value) <= high;
    return found.filter(inside).map((value) => [value, label(value)]);
  }

  draw(span) {
    this.span = span;
    const { pen, width, height } = blank(this.canvas);
    const [[start, end], [low, high], plotWidth] = [span, this.limits(), this.plotWidth];
    const [right, bottom] = [width - MARGIN.right, height - MARGIN.bottom];
    const toU = (t) => MARGIN.left + ((t - start) / (end - start)) * plotWidth;
    const toV = (y) => bottom - ((this.level(y) - low) / (high - low)) * (bottom - MARGIN.top);

    [pen.strokeStyle, pen.fillStyle, pen.textAlign] = [colour("rule"), colour("soft"), "right"];
    for (const [value, label] of this.levelTicks(low, high)) {
      segment(pen, MARGIN.left, toV(value), right, toV(value));
      pen.fillText(label, MARGIN.left - 6, toV(value) + 4);
    }
    pen.textAlign = "center";
    for (const t of ticks(start, end, plotWidth / 70)) {
      segment(pen, toU(t), MARGIN.top, toU(t), bottom);
      if (toU(t) < width - 20) pen.fillText(`${tickLabel(t)} s`, toU(t), height - 6);
    }

    pen.beginPath();
    pen.rect(MARGIN.left, MARGIN.top, plotWidth, bottom - MARGIN.top);
    pen.clip();
    for (const one of this.series) {
      // A point that is off the scale stays in sight, on the edge.
      const onScale = (y) => (one.kind === "dots" ? clamp(toV(y), MARGIN.top, bottom) : toV(y));
      pen.strokeStyle = pen.fillStyle = colour(one.colour);
      PAINTERS[one.kind](pen, one, toU, onScale);
    }
    if (this.guide !== null) {
      Object.assign(pen, { strokeStyle: colour("ink"), globalAlpha: 0.6, lineWidth: 1 });
      pen.setLineDash([4, 4]);
      segment(pen, MARGIN.left, toV(this.guide), right, toV(this.guide));
    }
  }
}

const PAINTERS = {
  line(pen, { t, y, alpha = 1, lineWidth = t.length > 700 ? 0.8 : 1.3 }, toU, toV) {
    Object.assign(pen, { globalAlpha: alpha, lineWidth });
    polyline(pen, t.length, (i) => [toU(t[i]), toV(y[i])]);
  },
  dots(pen, { t, y }, toU, toV) {
    pen.globalAlpha = t.length > 500 ? 0.4 : 0.8;
    t.forEach((time, i) => pen.fillRect(toU(time) - 1, toV(y[i]) - 1, 2, 2));
  },
  band(pen, { t, y, low }, toU, toV) {
    pen.globalAlpha = 0.16;
    pen.beginPath();
    t.forEach((time, i) => pen.lineTo(toU(time), toV(y[i])));
    for (let i = t.length - 1; i >= 0; i--) pen.lineTo(toU(t[i]), toV(low[i]));
    pen.fill();
    Object.assign(pen, { strokeStyle: colour("soft"), globalAlpha: 0.8, lineWidth: 0.7 });
    for (const edge of [y, low]) polyline(pen, t.length, (i) => [toU(t[i]), toV(edge[i])]);
  },
};
