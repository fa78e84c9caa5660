// The live picture: every pixel of the canvas at its place.

// Beyond this many, pixels are written straight into an image rather than drawn as dots.
const MAX_DOTS = 4000;
const MAX_SIDE = 4096;
const MAX_PITCH_PX = 28;
// An LED that is off must still be visible.
const OFF = 28;

export class Picture {
  #stage = document.getElementById("stage");
  #canvas = document.getElementById("picture");
  #context = this.#canvas.getContext("2d");
  #layout = null;
  #bytes = null;
  #image = null;
  #targets = null;
  #positions = null;
  #marked = "";

  constructor() {
    new ResizeObserver(() => this.#fit()).observe(this.#stage.parentElement);
  }

  get version() {
    return this.#layout?.version;
  }

  setLayout(layout, positions) {
    this.#layout = layout;
    this.#positions = positions.map((value, index) => value - layout.corner[index % 2] + 0.5);
    this.#image = null;
    if (positions.length / 2 > MAX_DOTS) {
      const [width, height] = layout.size.map((side) => Math.min(MAX_SIDE, Math.ceil(side)));
      this.#image = new ImageData(width, height);
      this.#targets = Int32Array.from({ length: positions.length / 2 }, (_, pixel) => {
        const x = Math.floor((this.#positions[2 * pixel] / layout.size[0]) * width);
        const y = Math.floor((this.#positions[2 * pixel + 1] / layout.size[1]) * height);
        return Number.isNaN(x) ? -1 : y * width + x;
      });
    }
    this.#canvas.classList.toggle("dense", Boolean(this.#image));
    this.#fit();
  }

  draw(bytes) {
    this.#bytes = bytes;
    if (!this.#layout || !bytes) return;
    if (this.#image) {
      const words = new Uint32Array(this.#image.data.buffer);
      this.#each((pixel, red, green, blue) => {
        if (this.#targets[pixel] >= 0) words[this.#targets[pixel]] = 0xff000000 | (blue << 16) | (green << 8) | red;
      });
      this.#context.putImageData(this.#image, 0, 0);
      return;
    }
    const context = this.#context;
    const [across, down] = [this.#canvas.width / this.#layout.size[0], this.#canvas.height / this.#layout.size[1]];
    context.clearRect(0, 0, this.#canvas.width, this.#canvas.height);
    this.#each((pixel, red, green, blue) => {
      const [x, y] = [this.#positions[2 * pixel] * across, this.#positions[2 * pixel + 1] * down];
      context.fillStyle = `rgb(${red} ${green} ${blue})`;
      context.beginPath();
      if (across < 5) context.rect(x - across / 2, y - down * 0.4, across + 0.5, down * 0.8);
      else context.arc(x, y, Math.min(across, down) * 0.42, 0, 2 * Math.PI);
      context.fill();
    });
  }

  markBreaks(strips) {
    if (!this.#layout) return;
    const broken = strips.filter((strip) => strip.break_at);
    const state = JSON.stringify([this.version, broken.map((strip) => [strip.message, strip.break_at])]);
    if (state === this.#marked) return;
    this.#marked = state;
    const { corner, size } = this.#layout;
    const marks = broken.map((strip) => {
      const mark = Object.assign(document.createElement("span"), { className: "break", textContent: "×" });
      mark.setAttribute("role", "img");
      mark.setAttribute("aria-label", (mark.title = strip.message));
      [mark.style.left, mark.style.top] = strip.break_at.map((at, axis) => `${(100 * (at - corner[axis] + 0.5)) / size[axis]}%`);
      return mark;
    });
    document.getElementById("marks").replaceChildren(...marks);
  }

  #each(visit) {
    const bytes = this.#bytes;
    const lifted = (value) => Math.min(255, OFF + (((value || 0) * (256 - OFF)) >> 8));
    let pixel = 0;
    for (const { start, columns, pixels } of this.#layout.areas) {
      const step = columns === 1 ? 0 : 1;
      for (let at = start, stop = start + columns * pixels; at < stop; at += columns) {
        const white = columns === 4 ? bytes[at + 3] : 0;
        visit(pixel++, lifted(bytes[at] + white), lifted(bytes[at + step] + white), lifted(bytes[at + 2 * step] + white));
      }
    }
  }

  #fit() {
    if (!this.#layout) return;
    const [columns, rows] = this.#layout.size;
    const view = this.#stage.parentElement;
    const room = view.clientWidth - 2 * parseFloat(getComputedStyle(view).paddingLeft);
    const tallest = innerHeight * (matchMedia("(min-width: 60rem)").matches ? 0.5 : 0.3);
    const pitch = Math.min(room / columns, tallest / rows, MAX_PITCH_PX);
    // Long strips would be hairlines at their true proportions.
    const rowPitch = columns > 4 * rows ? Math.max(pitch, Math.min(12, tallest / 2 / rows)) : pitch;
    const size = [columns * pitch, rows * rowPitch];
    [this.#stage.style.width, this.#stage.style.height] = size.map((side) => `${side}px`);
    [this.#canvas.width, this.#canvas.height] = this.#image
      ? [this.#image.width, this.#image.height]
      : size.map((side) => Math.ceil(side * devicePixelRatio));
    this.draw(this.#bytes);
  }
}
