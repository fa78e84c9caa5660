// The dialog that adds a strip, names one, or changes it.

import { act } from "./api.js";
import { findLength, findOrder } from "./by_eye.js";
import { $, attempt, changes, setOptions, valueOf } from "./dom.js";
import { titleOf } from "./lists.js";

const PORTS = [...Array(15).keys()];
const DEFAULTS = { reverse: false, channel: null, group: 1, zigzag: 1, brightness: 1, gamma: null };

const dialog = $("editor");
const form = dialog.querySelector("form");
const fields = form.elements;
const gainFields = [fields.red, fields.green, fields.blue];

export const referenceTo = (strip) => strip.name ?? { board: strip.board, port: strip.port, id: strip.id };

function offer(selector, wanted) {
  for (const part of form.querySelectorAll(selector)) part.hidden = part.disabled = !wanted;
}

// Like the strip that was added last, on the first free port.
function proposal(status, file) {
  const last = file.strips.findLast((strip) => !strip.fixed_id);
  const board = last?.board ?? status.boards[0].name;
  const port = PORTS.find((port) => !status.strips.some((strip) => strip.board === board && strip.port === port)) ?? 0;
  const chip = last?.chip ?? "ws2812b";
  return { ...DEFAULTS, board, port, chip, order: last?.order ?? file.chips[chip], leds: last?.leds ?? 50, supply: last?.supply };
}

function fillWiring(strip, status, file) {
  const offerPlaces = () => {
    const isHere = (other) => other.board === fields.board.value && other.port === Number(fields.port.value);
    const chain = file.strips.filter((other) => isHere(other) && other.name !== strip.name).sort((a, b) => a.place_on_port - b.place_on_port);
    const chosen = strip.name && isHere(strip) ? (strip.after ?? "") : chain.at(-1)?.name;
    setOptions(fields.after, [["First on the port", ""], ...chain.map(({ name }) => [`After ${name}`, name])], chosen);
    fields.after.parentElement.hidden = !chain.length;
  };
  setOptions(fields.board, status.boards.map(({ name }) => [name, name]), strip.board);
  setOptions(fields.port, PORTS.map((port) => [port, port]), strip.port);
  setOptions(fields.chip, Object.keys(file.chips).map((name) => [name, name]), strip.chip);
  fields.board.parentElement.hidden = status.boards.length < 2;
  fields.board.onchange = fields.port.onchange = offerPlaces;
  fields.chip.onchange = () => (fields.order.value = file.chips[fields.chip.value]);
  offerPlaces();
  for (const key of ["leds", "order", ...Object.keys(DEFAULTS)]) fields[key].value = strip[key] ?? "";
  fields.reverse.checked = strip.reverse;
}

// The keys that the form changes. `before` is what the file says.
function changedKeys(before, file, hasSupplies) {
  const values = (...keys) => Object.fromEntries(keys.map((key) => [key, valueOf(fields[key])]));
  const wiring = { ...values("board", "after"), port: Number(fields.port.value) };
  const order = fields.order.value.trim().toUpperCase();
  const ownOrder = order && order !== file.chips[fields.chip.value] ? order : null;
  return {
    ...changes(before, values("name", "chip", "leds", ...Object.keys(DEFAULTS), ...(hasSupplies ? ["supply"] : []))),
    ...(Object.keys(changes(before, wiring)).length && wiring),
    ...((order !== before.order || fields.chip.value !== before.chip) && { order: ownOrder }),
  };
}

// Without a strip, it adds one. `done` gets the new status and a message.
export function edit(existing, status, file, done) {
  const strip = existing ?? proposal(status, file);
  const isPlain = !existing || (strip.name !== null && !strip.fixed_id);
  const hasSupplies = status.supplies.length > 1;
  const [gain, pwm] = [strip.gain ?? [31, 31, 31], strip.pwm_hz ?? 20000];
  form.querySelector("h2").textContent = existing ? titleOf(strip) : "New strip";
  form.querySelector(".fixed-id").textContent = strip.fixed_id ? `Fixed ID ${strip.fixed_id}` : "";
  form.querySelector(".error").textContent = "";
  fields.name.value = strip.name ?? "";
  setOptions(fields.supply, status.supplies.map(({ name }) => [name, name]), strip.supply);
  fields.supply.parentElement.hidden = !hasSupplies;
  offer(".plain", isPlain);
  offer(".gen2", strip.gen2);
  offer(".saved", strip.name);
  if (isPlain) fillWiring(strip, status, file);
  gainFields.forEach((field, index) => (field.value = gain[index]));
  fields.pwm.value = pwm;

  let reference = existing && referenceTo(strip);
  const request = () => ({ strip: reference, keys: changedKeys(existing ?? DEFAULTS, file, hasSupplies) });
  const finish = (message, work) => attempt(dialog, async () => {
    await done(await work(), message);
    dialog.close();
  });
  form.onsubmit = (event) => {
    event.preventDefault();
    const name = fields.name.value.trim();
    const setup = { gain: gainFields.map((field) => field.valueAsNumber), pwm_hz: Number(fields.pwm.value) };
    finish(`Saved: ${name}`, async () => {
      const naming = { strip: reference, name, supply: hasSupplies ? fields.supply.value : null };
      const saved = await (isPlain ? act("strip", request()) : act("name", naming));
      reference = name;
      return strip.gen2 && (String(setup.gain) !== String(gain) || setup.pwm_hz !== pwm) ? act("setup", { strip: name, ...setup }) : saved;
    });
  };
  fields.findLength.onclick = () => form.reportValidity() && findLength(request(), fields.leds);
  fields.findOrder.onclick = () => form.reportValidity() && findOrder(request(), file.chips[fields.chip.value], fields.order);
  fields.earlier.onclick = () => finish(`Moved: ${strip.name}`, () => act("move", { strip: reference, by: -1 }));
  fields.later.onclick = () => finish(`Moved: ${strip.name}`, () => act("move", { strip: reference, by: 1 }));
  fields.removal.onclick = () =>
    confirm(`Remove ${strip.name}? Later strips without a first channel of their own move up.`) &&
    finish(`Removed: ${strip.name}`, () => act("remove", { strip: reference }));
  dialog.showModal();
  fields.name.select();
}
