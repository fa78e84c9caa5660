// The dialog that names a strip and sets it up.

import { act } from "./api.js";
import { titleOf } from "./lists.js";

const dialog = document.getElementById("editor");
const form = dialog.querySelector("form");
const fields = form.elements;
const gainFields = [fields.red, fields.green, fields.blue];

export const referenceTo = (strip) => strip.name ?? { board: strip.board, port: strip.port, id: strip.id };

// Calls `saved` with the new status and the name.
export function edit(strip, supplies, saved) {
  const error = form.querySelector(".error");
  const [gain, pwm] = [strip.gain ?? [31, 31, 31], strip.pwm_hz ?? 20000];
  form.querySelector("h2").textContent = titleOf(strip);
  form.querySelector(".fixed-id").textContent = strip.fixed_id ? `Fixed ID ${strip.fixed_id}` : "";
  error.textContent = "";
  fields.name.value = strip.name ?? "";
  fields.supply.replaceChildren(...supplies.map(({ name }) => new Option(name, name, false, name === strip.supply)));
  form.querySelector(".supply").hidden = supplies.length < 2;
  Object.assign(form.querySelector("fieldset"), { hidden: !strip.gen2, disabled: !strip.gen2 });
  gainFields.forEach((field, index) => (field.value = gain[index]));
  fields.pwm.value = pwm;

  let reference = referenceTo(strip);
  form.onsubmit = async (event) => {
    event.preventDefault();
    const name = fields.name.value.trim();
    const setup = { gain: gainFields.map((field) => field.valueAsNumber), pwm_hz: Number(fields.pwm.value) };
    try {
      let status = await act("name", { strip: reference, name, supply: supplies.length > 1 ? fields.supply.value : null });
      reference = name;
      if (strip.gen2 && (String(setup.gain) !== String(gain) || setup.pwm_hz !== pwm)) {
        status = await act("setup", { strip: name, ...setup });
      }
      dialog.close();
      saved(status, name);
    } catch (failure) {
      error.textContent = failure.message;
    }
  };
  dialog.showModal();
  fields.name.select();
}
