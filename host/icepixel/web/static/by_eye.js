// Finds a plain strip's length and colour order, from what its owner sees.

import { $ } from "./dom.js";
import { openTrial, tryOut } from "./trial.js";

const COLOURS = { R: "Red", G: "Green", B: "Blue", W: "White", C: "Cool white" };

export function findLength(request, field) {
  const dialog = $("length");
  const form = dialog.querySelector("form");
  const { led } = form.elements;
  const light = (number) => {
    led.value = Math.max(1, number || 1);
    tryOut(dialog, { ...request, led: led.valueAsNumber });
  };
  for (const button of form.querySelectorAll("[data-step]")) button.onclick = () => light(led.valueAsNumber + Number(button.dataset.step));
  led.onchange = () => light(led.valueAsNumber);
  form.onsubmit = () => {
    field.value = led.value;
  };
  openTrial(dialog);
  light(field.valueAsNumber);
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
    tryOut(dialog, { ...request, colour: known.length });
    dialog.querySelector(".step").textContent = `Question ${known.length + 1} of ${letters.length - 1}`;
    const buttons = left.map((letter) =>
      Object.assign(document.createElement("button"), { type: "button", textContent: COLOURS[letter], onclick: () => ask(known + letter) }),
    );
    dialog.querySelector(".choices").replaceChildren(...buttons);
    buttons[0].focus();
  };
  openTrial(dialog);
  ask("");
}
