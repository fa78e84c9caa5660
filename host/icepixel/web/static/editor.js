// The form of a strip: what it needs beyond the schema's fields.

import { act } from "./api.js";
import { findLength, findOrder } from "./by_eye.js";
import { button, make } from "./dom.js";
import { TableForm, suggestMatrix } from "./form.js";
import { titleOf } from "./lists.js";
import { save, site, take } from "./site.js";

const PORTS = [...Array(15).keys()];
const WIRING = ["board", "port", "after"];
const SET_BY_LAYOUT = ["channel", "matrix", "ledmap", "points", "view", "at", "size"];

export const referenceTo = (strip) => strip.name ?? { board: strip.board, port: strip.port, id: strip.id };

export function edit(strip) {
  if (strip?.name === null) return nameFoundStrip(strip);
  const { file } = site;
  const values = strip ? file.tables.strip.find(({ name }) => name === strip.name) : proposal();
  const layout = file.tables.layout.find(({ strips }) => strips.includes(strip?.name));
  const fields = site.forms.strip.filter(({ key }) => !(layout && SET_BY_LAYOUT.includes(key)));
  const form = new StripForm({
    table: "strip",
    name: strip?.name,
    title: strip?.name ?? "New strip",
    isNew: !strip,
    values: { ...values, order: values.order ?? file.chips[values.chip] },
    fields: fields.map((field) => (field.key === "channel" && !strip ? { ...field, hint: "If empty, the first behind all strips." } : field)),
  });
  form.offerPlaces(values);
  form.followChip();
  form.addHelpers();
  if (!layout) suggestMatrix(form, () => Math.ceil(form.read().leds / (form.read().group ?? 1)));
  if (strip) form.addMoves();
  form.open({ hasPreview: true });
}

// Like the strip that was added last, on the first free port from its board on.
function proposal() {
  const { status, file } = site;
  const last = file.strips.findLast((strip) => !strip.fixed_id);
  const boards = file.tables.board.map(({ name }) => name);
  const places = [last?.board ?? boards[0], ...boards].flatMap((board) => PORTS.map((port) => ({ board, port })));
  const isFree = ({ board, port }) => !status.strips.some((strip) => strip.board === board && strip.port === port);
  return { ...(places.find(isFree) ?? places[0]), chip: last?.chip ?? "ws2812b", order: last?.order, leds: last?.leds ?? 50, supply: last?.supply };
}

class StripForm extends TableForm {
  changes() {
    const [keys, now] = [super.changes(), this.read()];
    if (WIRING.some((key) => key in keys)) for (const key of WIRING) keys[key] = now[key];
    if ("order" in keys || "chip" in keys) keys.order = now.order?.toUpperCase() === site.file.chips[now.chip] ? null : (now.order?.toUpperCase() ?? null);
    if (site.file.tables.supply.length < 2) delete keys.supply;
    return keys;
  }

  offerPlaces(values) {
    const { board, port, after, fixed_id: fixedId } = this.controls;
    const offer = () => {
      const isHere = (other) => other.board === board.get() && other.port === port.get();
      const others = site.file.strips.filter((other) => isHere(other) && other.name !== this.name && !other.fixed_id && !fixedId.get());
      const chain = others.sort((a, b) => a.place_on_port - b.place_on_port).map(({ name }) => name);
      const stays = !this.isNew && isHere(site.file.strips.find(({ name }) => name === this.name));
      after.offer([["First on the port", null], ...chain.map((name) => [`After ${name}`, name])], stays ? (values.after ?? null) : chain.at(-1));
      after.element.hidden = !chain.length;
    };
    for (const control of [board, port, fixedId]) control.input.addEventListener("input", offer);
    offer();
  }

  followChip() {
    const { chip, order } = this.controls;
    const hasGen2Keys = () => site.forms.strip.some(({ key, group }) => group === "Gen2" && this.controls[key].get() !== null);
    const follow = () => (this.groups.Gen2.hidden = !site.file.gen2_chips.includes(chip.get()) && !hasGen2Keys());
    chip.input.addEventListener("input", () => (order.set(site.file.chips[chip.get()]), follow()));
    follow();
  }

  addHelpers() {
    const { leds, order, chip } = this.controls;
    const request = () => ({ strip: this.name, keys: { ...this.changes(), name: this.read().name ?? this.title } });
    const helper = (control, text, start) => {
      control.element.classList.add("half");
      control.element.after(Object.assign(button(text, () => control.input.reportValidity() && start()), { className: "half beside" }));
    };
    helper(leds, "Find the length", () => findLength(request(), leds.input));
    helper(order, "Find the order", () => findOrder(request(), site.file.chips[chip.get()], order.input));
  }

  // The dialog stays open, with all that has been typed.
  addMoves() {
    const move = (by) => async () => {
      await this.run(async () => take(await act("move", { strip: this.name, by })));
      this.preview();
    };
    const moves = make("div", { className: "choices" }, button("Earlier", move(-1)), button("Later", move(1)));
    const legend = make("legend", { textContent: "Its place in the order of channels, which changes at once" });
    this.groups.More.lastElementChild.prepend(make("fieldset", { className: "field" }, legend, moves));
  }
}

function nameFoundStrip(strip) {
  const fields = site.forms.strip.filter(({ key }) => ["name", "supply", "gain", "pwm_hz"].includes(key)).map((field) => ({ ...field, group: "" }));
  const form = new TableForm({ table: "strip", title: titleOf(strip), values: strip, fields });
  const reference = referenceTo(strip);
  form.submit = async () => {
    const { name, supply } = form.read();
    const { gain, pwm_hz: pwm } = form.changes();
    if (gain || pwm) await act("setup", { strip: reference, gain, pwm_hz: pwm });
    await save("name", { strip: reference, name, supply: site.file.tables.supply.length > 1 ? supply : null }, `Saved: ${name}`);
  };
  form.open();
}
