// Finds a plain strip's length and colour order, from what its owner sees.

import { $, button } from "./dom.js";
import { openTrial, tryOut } from "./trial.js";

const COLOURS = { R: "Red", G: "Green", B: "Blue", W: "White", C: "Cool white" };

function fill(field, value) {
  field.value = value;
  field.dispatchEvent(new Event("input", { bubbles: true }));
}

export function findLength(request, field) {
  const dialog = $("length");
  const form = dialog.querySelector("form");
  const { led } = form.elements;
  const light = (number) => {
    led.value = Math.max(1, number || 1);
    tryOut(dialog, { ...request, led: led.valueAsNumber });
  };
  for (const step of form.querySelectorAll("[data-step]")) step.onclick = () => light(led.valueAsNumber + Number(step.dataset.step));
  led.oninput = () => led.validity.valid && tryOut(dialog, { ...request, led: led.valueAsNumber });
  form.onsubmit = () => fill(field, led.value);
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
      fill(field, letters.includes("R") ? (known + left.join("")).padEnd(usual.length, "X") : usual);
      return dialog.close();
    }
    tryOut(dialog, { ...request, colour: known.length });
    dialog.querySelector(".step").textContent = `Question ${known.length + 1} of ${letters.length - 1}`;
    const buttons = left.map((letter) => button(COLOURS[letter], () => ask(known + letter)));
    dialog.querySelector(".choices").replaceChildren(...buttons);
    buttons[0].focus();
  };
  openTrial(dialog);
  ask("");
}
