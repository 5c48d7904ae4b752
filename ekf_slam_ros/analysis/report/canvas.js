// What the map and the charts share. Text reaches the page only by textContent or fillText.
"use strict";

const element = (id) => document.getElementById(id);
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

function colour(name) {
  return getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);
}

// Returns a cleared context whose units are CSS pixels, and its size.
function blank(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  canvas.width = Math.round(width * devicePixelRatio);
  canvas.height = Math.round(height * devicePixelRatio);
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = "11px system-ui, sans-serif";
  pen.lineJoin = "round";
  return { pen, width, height };
}

// Returns about so many round numbers between two values.
function ticks(low, high, count) {
  const rough = (high - low) / Math.max(count, 2);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => 1.3 * factor * power >= rough);
  const found = [];
  for (let k = Math.ceil(low / step); k * step <= high && found.length < 50; k++) {
    found.push(k * step);
  }
  return found;
}

const tickLabel = (value) => String(Number(value.toPrecision(12)));

// Returns the index of the last of some rising times that is not after t, or -1.
function lastBefore(times, t) {
  let [low, high] = [0, times.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (times[middle] <= t) low = middle + 1;
    else high = middle;
  }
  return low - 1;
}

// Strokes the points that `at` gives for 0 to count - 1, lifting the pen at one that is NaN.
function polyline(pen, count, at) {
  let down = false;
  pen.beginPath();
  for (let i = 0; i < count; i++) {
    const [x, y] = at(i);
    const known = Number.isFinite(x + y);
    if (known) pen[down ? "lineTo" : "moveTo"](x, y);
    down = known;
  }
  pen.stroke();
}

function segment(pen, ...ends) {
  polyline(pen, 2, (i) => ends.slice(2 * i));
}

// Adds a swatch and its name to a key, and returns the entry.
function addToKey(key, { kind, label, colour: name }) {
  const [entry, swatch] = [document.createElement("label"), document.createElement("b")];
  swatch.className = kind;
  swatch.style.color = `var(--${name})`;
  entry.append(swatch, label);
  key.append(entry);
  return entry;
}
