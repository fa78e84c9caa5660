// One control for each kind of key in /api/forms. Each has an `element`, and can `get` and `set` what the file would say.
// An empty control is null, which removes its key.

import { act } from "./api.js";
import { button, make, setOptions } from "./dom.js";
import { site } from "./site.js";

const PORTS = [...Array(15).keys()];
const DAYS = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"];
const WORDS = new Map([[true, "Yes"], [false, "No"]]);

const listed = (text) => text.split(/[\s,;]+/).filter(Boolean);
const orNull = (list) => (list.length ? list : null);
// A file that is missing stays among the choices of the table that names it.
const withOwn = (names, own) => (own && !names.includes(own) ? [own, ...names] : names);
// What is no number goes to the server as text, which then says so.
const numberOrText = (text) => (Number.isFinite(Number(text)) ? Number(text) : text);

function labelled(field, input, ...more) {
  input.name = field.key;
  input.required = field.required;
  const hint = field.hint && make("p", { className: "detail", textContent: field.hint });
  return make("div", { className: "field" }, make("label", {}, make("span", { textContent: field.label }), input), hint, ...more);
}

function textual(field, read = (text) => text, write = (value) => value, ...more) {
  const input = make("input", { autocomplete: "off", autocapitalize: "off", spellcheck: false, placeholder: write(field.default ?? "") });
  return {
    input,
    element: labelled(field, input, ...more),
    get: () => (input.value.trim() ? read(input.value.trim()) : null),
    set: (value) => (input.value = value === null ? "" : write(value)),
  };
}

function number(field) {
  const control = textual(field, Number);
  Object.assign(control.input, { type: "number", step: field.whole ? 1 : "any", min: field.min ?? "", max: field.max ?? "" });
  control.element.classList.add("half");
  return control;
}

// `offer` takes pairs of a text and a value.
function select(field, choices) {
  const input = make("select");
  const offer = (pairs, chosen) => setOptions(input, pairs.map(([text, value]) => [text, JSON.stringify(value)]), JSON.stringify(chosen));
  offer(choices);
  return {
    input,
    offer,
    element: labelled(field, input),
    get: () => (input.value && input.value !== JSON.stringify(field.default) ? JSON.parse(input.value) : null),
    set: (value) => {
      input.value = JSON.stringify(value ?? field.default);
      input.selectedIndex = Math.max(0, input.selectedIndex);
    },
  };
}

function halved(control) {
  control.element.classList.add("half");
  return control;
}

// Where there is only one, it need not be named.
function reference(field) {
  const control = select(field, site.file.tables[field.key].map(({ name }) => [name, name]));
  control.element.hidden = control.input.length < 2;
  return control;
}

// Buttons under a text that fill it in.
function withShortcuts(field) {
  const shortcuts = make("div", { className: "shortcuts" });
  const control = textual(field, undefined, undefined, shortcuts);
  control.shortcut = (text, value) => shortcuts.append(button(text, () => control.fill(value())));
  control.fill = (value) => {
    control.set(value);
    control.input.dispatchEvent(new Event("input", { bubbles: true }));
  };
  return Object.assign(control, { shortcuts });
}

function group(field, ...children) {
  const hint = field.hint && make("p", { className: "detail", textContent: field.hint });
  return make("fieldset", { className: "field", name: field.key }, make("legend", { textContent: field.label }), hint, ...children);
}

function tickBox(text, options = {}) {
  const input = make("input", { type: "checkbox", ...options });
  return { input, element: make("label", { className: "switch" }, input, text) };
}

const CONTROLS = {
  text: (field) => textual(field),
  number,
  words: (field) => textual(field, (text) => orNull(listed(text)), (list) => [...list].join(", ")),
  numbers: (field) => halved(textual(field, (text) => orNull(listed(text).map(numberOrText)), (list) => [...list].join(", "))),
  spans: (field) =>
    textual(
      field,
      (text) => listed(text.replace(/\s*[-–]\s*/g, "-")).map((span) => (span.includes("-") ? span.split("-").map(numberOrText) : numberOrText(span))),
      (spans) => [...spans].map(([first, last]) => (first === last ? first : `${first}-${last}`)).join(", "),
    ),
  choice: (field) => {
    const choices = field.choices.map((value) => [WORDS.get(value) ?? value, value]);
    return halved(select(field, field.default === null ? [["Not set", null], ...choices] : choices));
  },
  switch: (field) => {
    const { input, element } = tickBox(field.label, { name: field.key });
    return { input, element: make("div", { className: "field" }, element), get: () => input.checked || null, set: (value) => (input.checked = Boolean(value)) };
  },
  parts: (field) => {
    const parts = field.parts.map(([label, usual]) => number({ ...field, key: `${field.key} ${label}`, label, hint: null, default: usual }));
    return {
      element: group(field, make("div", { className: "choices" }, ...parts.map((part) => part.element))),
      get: () => {
        const given = parts.findLastIndex((part) => part.get() !== null) + 1;
        return given ? parts.slice(0, Math.max(given, field.least_parts)).map((part, index) => part.get() ?? field.parts[index][1]) : null;
      },
      set: (values) => parts.forEach((part, index) => part.set(values?.[index] ?? null)),
    };
  },
  table: (field) => {
    const { input, element } = tickBox(field.label, { name: field.key });
    const inner = Object.fromEntries(field.fields.map((each) => [each.key, controlFor(each)]));
    const body = make("fieldset", { className: "fields" }, ...Object.values(inner).map((control) => control.element));
    const show = () => (body.hidden = body.disabled = !input.checked);
    input.addEventListener("input", show);
    const values = () => Object.entries(inner).map(([key, control]) => [key, control.get()]);
    return {
      input,
      inner,
      element: make("div", { className: "field" }, element, body),
      get: () => (input.checked ? Object.fromEntries(values().filter(([, value]) => value !== null)) : null),
      set: (table) => {
        input.checked = Boolean(table);
        for (const [key, control] of Object.entries(inner)) control.set(table?.[key] ?? null);
        show();
      },
    };
  },
  board: reference,
  supply: reference,
  port: (field) => halved(select(field, PORTS.map((port) => [port, port]))),
  // strip.js offers its choices.
  chain: (field) => select(field, []),
  chip: (field) => {
    const control = halved(select(field, []));
    const options = (names) => names.map((name) => new Option(name, JSON.stringify(name)));
    control.input.append(...site.file.chip_groups.map(([label, names]) => make("optgroup", { label }, ...options(names))));
    return control;
  },
  // In the order in which they are ticked.
  strips: (field, names = site.file.tables.strip.map(({ name }) => name)) => {
    let ticked = [];
    const boxes = names.map((name) => ({ name, ...tickBox(name), place: make("span", { className: "detail" }) }));
    const show = () => {
      for (const { name, input, place } of boxes) {
        input.checked = ticked.includes(name);
        place.textContent = input.checked && !field.isUnordered ? `${ticked.indexOf(name) + 1}.` : "";
      }
    };
    for (const { name, input, element, place } of boxes) {
      element.append(Object.assign(place, { ariaHidden: true }));
      input.oninput = () => ((ticked = input.checked ? [...ticked, name] : ticked.filter((other) => other !== name)), show());
    }
    const list = make("div", { className: "ticks" }, ...boxes.map((box) => box.element));
    return { boxes, element: group(field, list), get: () => orNull(ticked), set: (names) => ((ticked = names ?? []), show()) };
  },
  segments: (field) => {
    const kind = select(field, [["One for each strip or layout", null], ["One for all", "one"], ["Groups", "groups"]]);
    const [list, groups] = [make("div", { className: "fields" }), []];
    const add = (name = "", members = []) => {
      const title = textual({ key: "group", label: "Name of the group" });
      const strips = CONTROLS.strips({ key: "members", label: "It has", isUnordered: true }, [...new Set(site.file.strips.map(({ area }) => area))]);
      title.set(name);
      strips.set(members);
      groups.push({ title, strips });
      list.lastElementChild.before(title.element, strips.element);
    };
    list.append(button("Add a group", () => add()));
    const show = () => (list.hidden = kind.get() !== "groups");
    kind.input.addEventListener("input", show);
    kind.element.append(list);
    const filled = () => groups.filter(({ strips }) => strips.get()).map(({ title, strips }) => [title.get() ?? strips.get()[0], strips.get()]);
    return {
      element: kind.element,
      get: () => (kind.get() === "groups" ? Object.fromEntries(filled()) : kind.get()),
      set: (value) => {
        const isGroups = value instanceof Object;
        kind.set(isGroups ? "groups" : value);
        for (const entry of isGroups ? Object.entries(value) : [[]]) add(...entry);
        show();
      },
    };
  },
  show: (field) => {
    const control = select(field, []);
    const names = [...site.file.tables.playlist, ...site.shows.files].map(({ name }) => name);
    return { ...control, set: (name) => control.offer(withOwn(names, name).map((each) => [each, each]), name) };
  },
  items: (field) => {
    const list = make("div", { className: "field" });
    const names = site.shows.files.map(({ name }) => name);
    const add = ({ file, seconds }) => {
      const which = make("select", { ariaLabel: "File" });
      setOptions(which, withOwn(names, file).map((name) => [name, name]), file);
      const time = make("input", { type: "number", step: "any", min: 0.01, placeholder: "s", ariaLabel: "Seconds", value: seconds ?? "" });
      const up = Object.assign(button("↑", () => (row.previousSibling?.before(row), up.focus())), { ariaLabel: "Earlier" });
      const row = make("div", { className: "item" }, which, time, up, Object.assign(button("×", () => row.remove()), { ariaLabel: "Take out" }));
      list.append(row);
    };
    const read = ({ children: [which, time] }) => (time.value ? { file: which.value, seconds: Number(time.value) } : which.value);
    const addNext = () => add({ file: names[list.children.length % names.length] });
    return {
      element: group(field, list, button("Add a file", addNext)),
      get: () => orNull([...list.children].map(read)),
      set: (items) => (items ? items.forEach(add) : addNext()),
    };
  },
  days: (field) => {
    const boxes = DAYS.map((day) => tickBox(day, { value: day.toLowerCase() }));
    return {
      element: group(field, make("div", { className: "days" }, ...boxes.map((box) => box.element))),
      get: () => orNull(boxes.filter(({ input }) => input.checked).map(({ input }) => input.value)),
      set: (days) => boxes.forEach(({ input }) => (input.checked = Boolean(days?.includes(input.value)))),
    };
  },
  timezone: (field) => {
    const control = withShortcuts(field);
    control.shortcut("This device's", () => Intl.DateTimeFormat().resolvedOptions().timeZone);
    return control;
  },
  file: (field) => {
    const control = withShortcuts(field);
    const picker = make("input", { type: "file", hidden: true });
    picker.onchange = async () => {
      const [file] = picker.files;
      control.input.setCustomValidity("");
      try {
        control.fill((await act(`upload?name=${encodeURIComponent(file.name)}`, file)).path);
      } catch (failure) {
        control.input.form.querySelector(".error").textContent = failure.message;
      }
      picker.value = "";
    };
    control.shortcuts.append(Object.assign(button("Upload", () => picker.click()), { ariaLabel: `Upload: ${field.label}` }), picker);
    return control;
  },
  address: (field) => {
    const control = withShortcuts(field);
    const port = () => control.input.value.match(/:\d+$/)?.[0] ?? "";
    control.shortcut("This computer only", () => `127.0.0.1${port()}`);
    control.shortcut("The whole network", () => `0.0.0.0${port()}`);
    return control;
  },
  url: (field) => {
    const control = withShortcuts(field);
    const inUse = [...site.file.tables.board, ...site.status.boards].map(({ url }) => url);
    const offer = (boards) => {
      const free = boards.filter(({ url, serial }) => !inUse.includes(url) && !inUse.includes(serial));
      for (const { url, serial, product } of free) control.shortcut(`${product} ${serial}`, () => serial || url);
      if (!free.length) control.shortcuts.before(make("p", { className: "detail", textContent: "No other board is attached." }));
      control.shortcut("A virtual board", () => "model://");
    };
    act("attached").then(offer, () => offer([]));
    return control;
  },
  // The page is never told the one in use, so an empty field keeps it.
  secret: (field) => {
    const control = withShortcuts(field);
    const removal = tickBox("No token");
    const letters = "abcdefghjkmnpqrstuvwxyz23456789";
    const word = () => Array.from(crypto.getRandomValues(new Uint8Array(4)), (byte) => letters[byte % letters.length]).join("");
    control.shortcut("Make one up", () => Array.from({ length: 4 }, word).join("-"));
    if (site.file.has_token) {
      control.input.placeholder = "as it is";
      control.shortcuts.append(removal.element);
    }
    return { ...control, get: () => control.get() ?? (removal.input.checked ? null : undefined) };
  },
};

export const controlFor = (field) => CONTROLS[field.control](field);
