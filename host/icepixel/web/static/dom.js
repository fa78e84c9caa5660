// Small helpers for the page. Names are only ever set as text.

export const $ = (id) => document.getElementById(id);
export const joined = (...parts) => parts.filter(Boolean).join(" · ");
export const counted = (number, noun) => `${number} ${noun}${number === 1 ? "" : "s"}`;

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

// What a field says, as the file would have it. An empty one is null, which removes its key.
export function valueOf(field) {
  if (field.type === "checkbox") return field.checked;
  if (field.value.trim() === "") return null;
  return field.type === "number" ? field.valueAsNumber : field.value.trim();
}

// Only what differs goes to the file, so that it stays as short as its owner wrote it.
export const changes = (before, now) => Object.fromEntries(Object.entries(now).filter(([key, value]) => value !== (before[key] ?? null)));
