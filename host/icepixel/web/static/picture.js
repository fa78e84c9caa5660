// The live picture: every pixel of the canvas at its place.
// The stage has the size of the zoomed picture and scrolls. The canvas stays put, and draws the part that is in sight.

import { $ } from "./dom.js";

// With more than this in sight, pixels are written straight into an image rather than drawn as dots.
const MAX_DOTS = 4000;
const MAX_PITCH_PX = 28;
const MIN_DOT_PX = 2;
const TAP_REACH_PX = 30;
// An LED that is off must still be visible. The root is because LEDs are linear, and screens are not.
const OFF = 56;
const SHADES = Uint8Array.from({ length: 256 }, (_, value) => OFF + (255 - OFF) * Math.sqrt(value / 255));

const percent = (share) => `${100 * share}%`;

export class Picture {
  #window = $("window");
  #canvas = $("picture");
  #context = this.#canvas.getContext("2d");
  #layout = null;
  #bytes = null;
  // As they are seen now, and as the server has given them.
  #positions = null;
  #given = null;
  // Where the picture turns: x and z of its upright axis.
  #axis = [0, 0];
  #isRows = false;
  #zoom = 1;
  // The canvas's pixels for one unit of the layout, across and down.
  #pitch = [1, 1];
  #inSight = [];
  #image = null;
  #marked = "";

  // `tapped` gets the name of an area and a channel, from 1.
  constructor(tapped) {
    new ResizeObserver(() => this.#fit()).observe($("view"));
    this.#window.onscroll = () => this.#look();
    $("turn").oninput = () => (this.#place(), this.#look());
    $("zoom-in").onclick = () => this.#zoomBy(2);
    $("zoom-out").onclick = () => this.#zoomBy(0.5);
    this.#canvas.onclick = ({ offsetX, offsetY }) => {
      const distance = ({ x, y }) => Math.hypot(x / devicePixelRatio - offsetX, y / devicePixelRatio - offsetY);
      const nearest = this.#inSight.reduce((best, dot) => (distance(dot) < distance(best) ? dot : best), { x: Infinity, y: 0 });
      if (distance(nearest) < TAP_REACH_PX) tapped(nearest.area.name, nearest.at + 1);
    };
  }

  setLayout(layout, positions, depths) {
    this.#given = { positions, depths };
    this.#layout = layout;
    $("turn").hidden = !depths.length;
    if (depths.length) this.#makeRoomToTurn();
    else $("turn").value = 0;
    this.#place();
    const rowOf = new Map();
    this.#isRows = !depths.length;
    this.#each((area, at, x, y) => {
      if (!rowOf.has(area)) rowOf.set(area, y);
      this.#isRows &&= rowOf.get(area) === y;
    });
    this.#fit();
  }

  // It is as wide as it gets at any angle, so that its size stays the same.
  #makeRoomToTurn() {
    const [{ positions, depths }, { corner, size }] = [this.#given, this.#layout];
    const extreme = (values, choose) => values.reduce((best, value) => (Number.isNaN(value) ? best : choose(best, value)), values.find(Number.isFinite));
    const [x, z] = (this.#axis = [corner[0] + (size[0] - 1) / 2, (extreme(depths, Math.min) + extreme(depths, Math.max)) / 2]);
    const radius = extreme(depths.map((depth, index) => Math.hypot(positions[2 * index] - x, depth - z)), Math.max);
    this.#layout = { ...this.#layout, corner: [x - radius, corner[1]], size: [2 * radius + 1, size[1]] };
  }

  #place() {
    const [{ positions, depths }, { corner }, [x, z]] = [this.#given, this.#layout, this.#axis];
    const angle = ($("turn").value * Math.PI) / 180;
    $("marks").hidden = angle !== 0; // they know only the front
    const turned = (value, index) => (angle ? x + (value - x) * Math.cos(angle) - (depths[index] - z) * Math.sin(angle) : value);
    this.#positions = positions.map((value, index) => (index % 2 ? value - corner[1] : turned(value, index / 2) - corner[0]) + 0.5);
  }

  draw(bytes) {
    this.#bytes = bytes;
    if (!bytes) return;
    const [context, { width, height }] = [this.#context, this.#canvas];
    const least = MIN_DOT_PX * devicePixelRatio;
    const [across, down] = this.#pitch;
    // In depth, an LED that is off must not hide a lit one behind it.
    context.globalCompositeOperation = this.#given.depths.length ? "lighten" : "source-over";
    if (this.#image) {
      const words = new Uint32Array(this.#image.data.buffer);
      const [wide, high] = this.#isRows ? [across, down * 0.8] : [Math.max(least, across), Math.max(least, down)];
      for (const dot of this.#inSight) {
        const [red, green, blue] = this.#colourOf(dot);
        const [left, right] = [Math.max(0, Math.floor(dot.x - wide / 2)), Math.min(width, Math.ceil(dot.x + wide / 2))];
        for (let y = Math.max(0, Math.floor(dot.y - high / 2)); y < Math.min(height, dot.y + high / 2); y++) {
          for (let x = left; x < right; x++) words[y * width + x] = 0xff000000 | (blue << 16) | (green << 8) | red;
        }
      }
      return context.putImageData(this.#image, 0, 0);
    }
    context.clearRect(0, 0, width, height);
    for (const dot of this.#inSight) {
      context.fillStyle = `rgb(${this.#colourOf(dot).join(" ")})`;
      context.beginPath();
      if (this.#isRows && Math.min(across, down) < 3 * least) context.rect(dot.x - across / 2, dot.y - down * 0.4, across + 0.5, down * 0.8);
      else context.arc(dot.x, dot.y, Math.max(least / 2, Math.min(across, down) * 0.42), 0, 2 * Math.PI);
      context.fill();
    }
  }

  // Crosses at the breaks, and a frame around the selected strip of the file.
  mark(strips, selected) {
    const broken = strips.filter((strip) => strip.break_at);
    const state = JSON.stringify([this.#layout.version, selected?.name, broken.map((strip) => [strip.message, strip.break_at])]);
    if (state === this.#marked) return;
    this.#marked = state;
    const { corner, size } = this.#layout;
    const marks = broken.map((strip) => {
      const mark = Object.assign(document.createElement("span"), { className: "break", textContent: "×" });
      mark.setAttribute("role", "img");
      mark.setAttribute("aria-label", (mark.title = strip.message));
      [mark.style.left, mark.style.top] = strip.break_at.map((at, axis) => percent((at - corner[axis] + 0.5) / size[axis]));
      return mark;
    });
    $("marks").replaceChildren(...marks, ...(selected?.channels ? [this.#frameAround(selected)] : []));
  }

  #frameAround({ area: name, channels: [first, last] }) {
    let [left, top, right, bottom] = [Infinity, Infinity, 0, 0];
    this.#each((area, at, x, y) => {
      if (area.name !== name || at < first - 1 || at >= last) return;
      [left, top, right, bottom] = [Math.min(left, x - 0.5), Math.min(top, y - 0.5), Math.max(right, x + 0.5), Math.max(bottom, y + 0.5)];
    });
    const [width, height] = this.#layout.size;
    const frame = Object.assign(document.createElement("span"), { className: "frame", hidden: left > right });
    frame.style.inset = [top / height, 1 - right / width, 1 - bottom / height, left / width].map(percent).join(" ");
    return frame;
  }

  #colourOf({ at, area: { columns } }) {
    const bytes = this.#bytes;
    const step = columns === 1 ? 0 : 1;
    const white = (columns > 3 ? bytes[at + 3] : 0) + (columns > 4 ? bytes[at + 4] : 0);
    const shade = (index) => SHADES[Math.min(255, bytes[index] + white || 0)];
    return [shade(at), shade(at + step), shade(at + 2 * step)];
  }

  // Every pixel that has a place.
  #each(visit) {
    let index = 0;
    for (const area of this.#layout.areas) {
      for (let pixel = 0; pixel < area.pixels; pixel++, index += 2) {
        const x = this.#positions[index];
        if (!Number.isNaN(x)) visit(area, area.start + pixel * area.columns, x, this.#positions[index + 1]);
      }
    }
  }

  #zoomBy(factor) {
    const view = this.#window;
    const middle = [(view.scrollLeft + view.clientWidth / 2) / view.scrollWidth, (view.scrollTop + view.clientHeight / 2) / view.scrollHeight];
    this.#zoom *= factor;
    this.#fit();
    view.scrollTo(middle[0] * view.scrollWidth - view.clientWidth / 2, middle[1] * view.scrollHeight - view.clientHeight / 2);
  }

  #fit() {
    if (!this.#layout || !this.#window.offsetWidth) return;
    const [columns, rows] = this.#layout.size;
    const room = [this.#window.offsetWidth, innerHeight * (matchMedia("(min-width: 60rem)").matches ? 0.55 : 0.3)];
    const whole = Math.min(room[0] / columns, room[1] / rows, MAX_PITCH_PX);
    // Strips that are only listed have no proportions to keep, and would be hairlines or a narrow tower.
    const fitted = this.#isRows ? [Math.min(room[0] / columns, MAX_PITCH_PX), Math.min(room[1] / rows, Math.max(whole, 12))] : [whole, whole];
    const pitch = fitted.map((px) => Math.min(px * this.#zoom, MAX_PITCH_PX));
    $("zoom-in").disabled = Math.min(...pitch) >= MAX_PITCH_PX;
    $("zoom-out").disabled = this.#zoom === 1;
    $("zoom").hidden = $("zoom-in").disabled && $("zoom-out").disabled;

    const size = [columns * pitch[0], rows * pitch[1]];
    const seen = size.map((side, axis) => Math.min(side, room[axis]));
    [$("stage").style.width, $("stage").style.height] = size.map((side) => `${side}px`);
    [this.#canvas.style.width, this.#canvas.style.height] = seen.map((side) => `${side}px`);
    [this.#canvas.width, this.#canvas.height] = seen.map((side) => Math.ceil(side * devicePixelRatio));
    Object.assign(this.#window.style, { height: `${seen[1]}px`, overflow: this.#zoom > 1 ? "auto" : "visible" });
    this.#pitch = pitch.map((px) => px * devicePixelRatio);
    this.#look();
  }

  #look() {
    const [{ width, height }, [across, down]] = [this.#canvas, this.#pitch];
    const [left, top] = [this.#window.scrollLeft * devicePixelRatio, this.#window.scrollTop * devicePixelRatio];
    this.#inSight = [];
    this.#each((area, at, column, row) => {
      const [x, y] = [column * across - left, row * down - top];
      if (x > -across && x < width + across && y > -down && y < height + down) this.#inSight.push({ area, at, x, y });
    });
    this.#image = this.#inSight.length > MAX_DOTS && width && height ? new ImageData(width, height) : null;
    this.draw(this.#bytes);
  }
}
