// Small helpers for the page. Names are only ever set as text.

export const $ = (id) => document.getElementById(id);
export const joined = (...parts) => parts.filter(Boolean).join(" · ");
export const counted = (number, noun) => `${number} ${noun}${number === 1 ? "" : "s"}`;

export function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children.filter(Boolean));
  return element;
}

export const button = (textContent, onclick) => make("button", { type: "button", textContent, onclick });

export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

// `choices` are pairs of a text and a value.
export function setOptions(select, choices, chosen) {
  select.replaceChildren(...choices.map(([text, value]) => new Option(text, value, false, value === chosen)));
}

// Rows are updated in place, so that the keyboard's focus stays where it is.
export function reconcile(parent, template, items, keyOf, update) {
  const rows = new Map([...parent.children].map((row) => [row.dataset.key, row]));
  const keys = items.map((item) => JSON.stringify(keyOf(item)));
  const wanted = new Set(keys);
  for (const [key, row] of rows) if (!wanted.has(key)) row.remove();
  items.forEach((item, index) => {
    const row = rows.get(keys[index]) ?? $(template).content.firstElementChild.cloneNode(true);
    row.dataset.key = keys[index];
    if (parent.children[index] !== row) parent.insertBefore(row, parent.children[index] ?? null);
    update(row, item);
  });
}

// Runs `work`, and shows in the dialog why it failed, if it does.
export async function attempt(dialog, work) {
  const error = dialog.querySelector(".error");
  error.textContent = "";
  try {
    await work();
  } catch (failure) {
    error.textContent = failure.message;
    error.scrollIntoView({ block: "nearest" });
  }
}

// Marked busy rather than disabled, which would take the focus away.
export async function whileBusy(element, work) {
  if (element.ariaBusy === "true") return;
  element.ariaBusy = true;
  await work();
  element.ariaBusy = false;
}

// Resolves to the value of the pair that is pressed, or to "".
export function ask(question, pairs) {
  const dialog = $("question");
  dialog.returnValue = "";
  dialog.querySelector("h2").textContent = question;
  dialog.querySelector(".answers").replaceChildren(...pairs.map(([textContent, value]) => make("button", { textContent, value })));
  dialog.showModal();
  return new Promise((resolve) => (dialog.onclose = () => resolve(dialog.returnValue)));
}
