// Finds a plain strip's length and colour order, from what its owner sees.

import { act } from "./api.js";
import { $, attempt } from "./dom.js";

const COLOURS = { R: "Red", G: "Green", B: "Blue", W: "White", C: "Cool white" };
// One request at a time, so that the LEDs end up showing the last.
let queue = Promise.resolve();

function send(dialog, name, body) {
  queue = queue.then(() => attempt(dialog, () => act(name, body)));
}

function open(dialog) {
  dialog.onclose = () => send(dialog, "end-try", {});
  dialog.showModal();
}

export function findLength(request, field) {
  const dialog = $("length");
  const form = dialog.querySelector("form");
  const { led } = form.elements;
  const light = (number) => {
    led.value = Math.max(1, number || 1);
    send(dialog, "try", { ...request, led: led.valueAsNumber });
  };
  for (const button of form.querySelectorAll("[data-step]")) button.onclick = () => light(led.valueAsNumber + Number(button.dataset.step));
  led.onchange = () => light(led.valueAsNumber);
  form.onsubmit = () => {
    field.value = led.value;
  };
  light(field.valueAsNumber);
  open(dialog);
}

// `usual` is the chip's own order. An X in it is a place without an LED, and stays at the end.
export function findOrder(request, usual, field) {
  const dialog = $("order");
  const letters = usual.replaceAll("X", "");
  const ask = (known) => {
    const left = Object.keys(COLOURS).filter((letter) => letters.includes(letter) && !known.includes(letter));
    if (left.length < 2) {
      field.value = letters.includes("R") ? (known + left.join("")).padEnd(usual.length, "X") : usual;
      return dialog.close();
    }
    send(dialog, "try", { ...request, colour: known.length });
    dialog.querySelector(".step").textContent = `Question ${known.length + 1} of ${letters.length - 1}`;
    const buttons = left.map((letter) =>
      Object.assign(document.createElement("button"), { type: "button", textContent: COLOURS[letter], onclick: () => ask(known + letter) }),
    );
    dialog.querySelector(".choices").replaceChildren(...buttons);
    buttons[0].focus();
  };
  open(dialog);
  ask("");
}
