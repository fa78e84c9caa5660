// The list of inputs, and the dialog that sets one up.

import { act } from "./api.js";
import { $, attempt, changes, counted, joined, reconcile, setOptions, setText, valueOf } from "./dom.js";

export const INPUTS = { ddp: "DDP", sacn: "sACN", artnet: "Art-Net", opc: "OPC", fpp: "FPP MultiSync", wled: "WLED" };
const MORE_KEYS = { sacn: ["universe", "channels"], artnet: ["universe", "channels"], fpp: ["folder"], wled: ["folder"] };

const dialog = $("input-editor");
const form = dialog.querySelector("form");
const fields = form.elements;

export function showInputs(status, file, done) {
  const settingsOf = ({ name }) => file.inputs[name] ?? { priority: 0 };
  const ranked = status.inputs.toSorted((a, b) => settingsOf(b).priority - settingsOf(a).priority);
  $("default-inputs").hidden = Object.values(file.inputs).some(Boolean);
  reconcile($("inputs"), "input", ranked, (input) => input.name, (row, { name, listen, source, frames }) => {
    const { priority, universe } = settingsOf({ name });
    setText(row.querySelector("strong"), INPUTS[name]);
    const where = /^(127\.|\[::1\])/.test(listen) ? `${listen}, this computer only` : listen;
    const heard = source && `${counted(frames, "frame")} from ${source}`;
    setText(row.querySelector(".detail"), joined(where, universe !== undefined && `universe ${universe}`, priority && `priority ${priority}`, heard));
    // The DDP that comes with WLED is set up by WLED's table.
    row.querySelector("button").hidden = !file.inputs[name] && $("default-inputs").hidden;
    row.querySelector("button").setAttribute("aria-label", `Change ${INPUTS[name]}`);
    row.querySelector("button").onclick = () => edit(name, file, done);
  });
  Object.assign($("add-input"), { hidden: Object.values(file.inputs).every(Boolean), onclick: () => edit(null, file, done) });
}

function edit(existing, file, done) {
  const before = { listen: "127.0.0.1", ...file.inputs[existing] };
  if (before.channels?.length === 1) [before.channels] = before.channels;
  const names = existing ? [existing] : Object.keys(file.inputs).filter((name) => !file.inputs[name]);
  // Universes of several sizes are left to the file.
  const keys = () => ["listen", "offset", "priority", ...(MORE_KEYS[fields.input.value] ?? [])].filter((key) => !(before[key]?.length > 1 && key === "channels"));
  setOptions(fields.input, names.map((name) => [INPUTS[name], name]));
  fields.input.onchange = () => {
    for (const field of form.querySelectorAll("input")) field.parentElement.hidden = !keys().includes(field.name);
  };
  fields.input.onchange();
  for (const field of form.querySelectorAll("input")) field.value = before[field.name] ?? "";
  form.querySelector(".error").textContent = "";
  fields.removal.hidden = !file.inputs[existing];

  const finish = (message, values) => attempt(dialog, async () => {
    await done(await act("input", { input: fields.input.value, keys: values }), `${message}: ${INPUTS[fields.input.value]}`);
    dialog.close();
  });
  form.onsubmit = (event) => {
    event.preventDefault();
    finish("Saved", changes(before, Object.fromEntries(keys().map((key) => [key, valueOf(fields[key])]))));
  };
  fields.removal.onclick = () => confirm(`Remove the input ${INPUTS[existing]}?`) && finish("Removed", null);
  dialog.showModal();
}
