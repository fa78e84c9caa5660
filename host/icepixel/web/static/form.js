// The dialog that changes one table of the file. Its fields come from the schema.

import { act } from "./api.js";
import { controlFor } from "./controls.js";
import { $, attempt, make } from "./dom.js";
import { showPreview } from "./preview.js";
import { save, site } from "./site.js";

const PREVIEW_AFTER_MS = 200;

const dialog = $("editor");
const form = dialog.querySelector("form");
const same = (a, b) => JSON.stringify(a) === JSON.stringify(b);

export class TableForm {
  #before;
  #timer = 0;
  #previews = 0;

  // Without a `name`, a table of a list is new. `values` are those that it starts with.
  constructor({ table, name = null, title, values, isNew = false, fields = site.forms[table] }) {
    Object.assign(this, { table, name, title, isNew });
    this.controls = Object.fromEntries(fields.map((field) => [field.key, controlFor(field)]));
    // By their names. Each is folded away, unless it has something in it.
    this.groups = { "": make("div", { className: "fields" }) };
    const bodies = { ...this.groups };
    for (const { key, group } of fields) {
      bodies[group] ??= make("div", { className: "fields" });
      this.groups[group] ??= make("details", {}, make("summary", { textContent: group }), bodies[group]);
      bodies[group].append(this.controls[key].element);
      this.controls[key].set(values[key] ?? null);
    }
    const order = ["", "Shape", "Gen2", "Current", "More"];
    form.querySelector(".fields").replaceChildren(...order.map((name) => this.groups[name]).filter(Boolean));
    form.querySelector(".preview").hidden = true;
    form.querySelector(".error").textContent = "";
    form.querySelector("h2").textContent = title;
  }

  read() {
    return Object.fromEntries(Object.entries(this.controls).map(([key, control]) => [key, control.get()]));
  }

  // Only what differs goes to the file, so that it stays as short as its owner wrote it.
  changes() {
    const differs = ([key, value]) => value !== undefined && (this.isNew ? value !== null : !same(value, this.#before[key]));
    return Object.fromEntries(Object.entries(this.read()).filter(differs));
  }

  request() {
    return { table: this.table, name: this.name, keys: this.changes() };
  }

  submit() {
    return save("table", this.request(), `Saved: ${this.read().name ?? this.title}`);
  }

  open({ canRemove = this.name !== null, hasPreview = false } = {}) {
    this.#before = this.read();
    form.onsubmit = (event) => {
      event.preventDefault();
      this.#finish(() => this.submit());
    };
    const removal = () => save("table", { table: this.table, name: this.name, keys: null }, `Removed: ${this.title}`);
    Object.assign(form.querySelector(".removal"), { hidden: !canRemove, onclick: () => this.#finish(removal) });
    this.hasPreview = hasPreview;
    form.oninput = () => this.preview();
    const opener = document.activeElement;
    dialog.onclose = () => {
      this.hasPreview = false;
      this.#giveFocusBack(opener);
    };
    dialog.showModal();
    dialog.scrollTop = 0;
    this.controls.name?.input.select();
    this.preview();
  }

  // Shows a refusal with the labels of its fields, and goes to the first of those.
  run(work) {
    for (const field of form.querySelectorAll("[aria-invalid]")) field.removeAttribute("aria-invalid");
    return attempt(dialog, () =>
      work().catch((failure) => {
        const own = failure.mistakes?.find(({ table, name }) => table === this.table && (!this.controls.name || name === this.read().name));
        const field = own && form.elements[own.key.split(" ").at(-1)];
        field?.closest("details")?.setAttribute("open", "");
        field?.setAttribute("aria-invalid", true);
        field?.focus();
        throw new Error(worded(failure));
      }),
    );
  }

  preview() {
    clearTimeout(this.#timer);
    const number = ++this.#previews;
    this.#timer = setTimeout(async () => {
      if (!this.hasPreview || this.read().strips === null) return;
      const request = this.request();
      if (!this.read().name) request.keys.name = this.name ?? this.title;
      const answer = await act("preview", request).catch((failure) => {
        this.hasPreview &&= failure.code !== 401;
        return { notes: [worded(failure)] };
      });
      if (number === this.#previews && this.hasPreview) showPreview(form.querySelector(".preview"), answer);
    }, PREVIEW_AFTER_MS);
  }

  #finish(work) {
    return this.run(async () => {
      await work();
      dialog.close();
    });
  }

  // The button that opened it may have gone with its row.
  #giveFocusBack(opener) {
    const buttons = [...document.querySelectorAll("main button")].filter((button) => button.offsetParent);
    const successor = buttons.find(({ ariaLabel }) => ["Edit", "Change"].some((verb) => ariaLabel === `${verb} ${this.read().name}`));
    (buttons.includes(opener) ? opener : (successor ?? document.querySelector("nav [aria-current]"))).focus();
  }
}

export function worded(failure) {
  const sentence = ({ table, subject, key, message }) => {
    const label = site.forms[table]?.find((field) => field.key === key.split(" ")[0])?.label;
    return `${subject}${key && `, ${label?.replace(/^Or an? /, "") ?? key}`}: ${message}`;
  };
  return failure.mistakes?.map(sentence).join("\n") ?? failure.message;
}

// The sides that are nearest to a square.
export function suggestMatrix({ controls: { matrix } }, pixels) {
  matrix.input.addEventListener("input", () => {
    if (matrix.inner.width.get() !== null || !pixels()) return;
    let height = Math.floor(Math.sqrt(pixels()));
    while (pixels() % height) height--;
    matrix.inner.width.set(pixels() / height);
    matrix.inner.height.set(height);
  });
}

// The browser cannot point at a field that is folded away.
form.addEventListener("invalid", (event) => event.target.closest("details")?.setAttribute("open", ""), true);
