// Leads a newcomer to what is still missing, one thing at a time.

import { $, button, setText } from "./dom.js";
import { edit } from "./editor.js";
import { addInput, editListed, editSingle } from "./setup.js";
import { INPUTS, isLoopback, site } from "./site.js";
import { importShow, restore } from "./transfers.js";

function openInput() {
  const name = Object.keys(INPUTS).find((name) => site.file.inputs[name]);
  return name ? editSingle(`input.${name}`, INPUTS[name]) : addInput();
}

const STEPS = [
  {
    title: "Start with a strip",
    text: "The form helps you find its length and colour order. Gen2 strips can be scanned for, and an xLights show brings its own.",
    isDue: ({ file }) => !file.strips.length,
    buttons: { "Add the first strip": () => edit(null), "Scan": () => $("scan").click(), "Import": importShow, "Restore a setup": restore },
    isNeeded: true,
  },
  {
    title: "Next: protect the power supply",
    text: "Say how much it can give, and bright pictures are dimmed to fit. A test pattern under Show lights your strips meanwhile.",
    isDue: ({ file }) => !file.tables.supply.length,
    buttons: { "Set a limit": () => editListed("supply") },
  },
  {
    title: "Next: let your show software in",
    text: "So far, only programs on the controller's own computer can send pictures.",
    isDue: ({ status }) => !status.frames.in && status.inputs.every(({ listen }) => isLoopback(listen)),
    buttons: { "Open an input": openInput },
  },
  {
    title: "Next: reach this page from a phone",
    text: "Open it to the whole network, with a token that guards all changes.",
    isDue: ({ file }) => isLoopback(file.tables.web?.listen),
    buttons: { "Open the page": () => editSingle("web") },
  },
];

export function showNextStep() {
  const section = $("next");
  const step = !site.status.is_stand_in && STEPS.find(({ title, isDue }) => isDue(site) && !localStorage.getItem(title));
  section.hidden = !step;
  if (!step || section.querySelector("h2").textContent === step.title) return;
  setText(section.querySelector("h2"), step.title);
  setText(section.querySelector("p"), step.text);
  const skip = () => (localStorage.setItem(step.title, "skipped"), showNextStep());
  const buttons = Object.entries({ ...step.buttons, ...(!step.isNeeded && { Skip: skip }) }).map(([text, press]) => button(text, press));
  buttons[0].className = "primary";
  section.querySelector(".buttons").replaceChildren(...buttons);
}
