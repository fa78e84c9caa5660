// The view in which all but the strips is set up.

import { $, ask, counted, joined, reconcile, setText } from "./dom.js";
import { TableForm, suggestMatrix } from "./form.js";
import { INPUTS, isLoopback, site, undo } from "./site.js";

const reach = (listen) => (isLoopback(listen) ? "this computer only" : listen);
const stripsOn = (key, name) => site.file.strips.filter((strip) => strip[key] === name);

// For each list, what its rows say under their names.
const LISTS = {
  board: ({ name, url, sync }) => {
    const running = site.status.boards.find((board) => board.name === name);
    return joined(url ?? "whichever is attached", running?.connected ? "connected" : "not connected", sync && `sync ${sync}`);
  },
  supply: ({ name, limit_ma: limit }) => joined(`${limit / 1000} A`, counted(stripsOn("supply", name).length, "strip")),
  layout: ({ strips, matrix }) => joined(matrix && `${matrix.width} × ${matrix.height}`, counted(strips.length, "strip")),
  chip: ({ name, order }) => joined(order, counted(stripsOn("chip", name).length, "strip")),
};

// The tables of which there is one: a title, and what the row says.
const SETTINGS = {
  colour: ["Colour", ({ gamma, dither }) => joined(`gamma ${gamma ?? 1}`, dither && "dithered")],
  input: ["Senders and idle time", ({ allow, when_idle: idle }) => joined(allow ? `only ${allow.join(", ")}` : "any sender", `when idle: ${idle ?? "hold"}`)],
  web: ["Page and token", ({ listen }) => joined(reach(listen), site.file.has_token ? "has a token" : "no token")],
  "": ["Canvas", ({ start_channel: start }) => joined(counted(site.file.channels, "channel"), start && `from the show's channel ${start}`)],
};

export function editListed(table, name = null) {
  const values = site.file.tables[table].find((each) => each.name === name) ?? { name: proposedName(table) };
  const details = { table, name, title: name ?? `New ${table}`, isNew: name === null, values };
  if (table === "supply") return editSupply(details);
  const form = new TableForm(details);
  if (table === "layout") {
    const taken = site.file.tables.layout.filter((other) => other.name !== name).flatMap(({ strips }) => strips);
    for (const box of form.controls.strips.boxes) box.element.hidden = taken.includes(box.name);
    const pixels = () => site.file.strips.filter((strip) => form.read().strips?.includes(strip.name)).reduce((sum, s) => sum + Math.ceil(s.leds / s.group), 0);
    suggestMatrix(form, pixels);
    form.groups.Shape.open = true;
  }
  form.open({ hasPreview: table === "layout" });
}

function proposedName(table) {
  for (let number = site.file.tables[table].length + 1; ; number++) {
    if (!site.file.tables[table].some(({ name }) => name === `${table}${number}`)) return `${table}${number}`;
  }
}

// Every strip is on one supply, so it leaves one by being ticked in another.
function editSupply(details) {
  const others = site.file.tables.supply.filter(({ name }) => name !== details.name);
  const own = stripsOn("supply", details.name ?? "").map(({ name }) => name);
  const picker = { key: "strips", label: "Strips on it", control: "strips", group: "", isUnordered: true };
  const form = new TableForm({ ...details, values: { ...details.values, strips: own }, fields: [...site.forms.supply, ...(others.length ? [picker] : [])] });
  for (const box of form.controls.strips?.boxes ?? []) box.input.disabled = own.includes(box.name);
  form.request = () => {
    const { strips, ...keys } = form.changes();
    return { table: "supply", name: details.name, keys, strips: strips ?? [] };
  };
  form.open();
}

export function editSingle(table, title = SETTINGS[table][0]) {
  const values = site.file.tables[table];
  const isInput = table.startsWith("input.");
  new TableForm({ table, title, values: values ?? {} }).open({ canRemove: isInput && values !== null });
}

export async function addInput() {
  const missing = Object.keys(INPUTS).filter((name) => !site.file.tables[`input.${name}`]);
  const name = await ask("Which protocol? If your software has DDP, take that.", missing.map((name) => [INPUTS[name], name]));
  if (name) editSingle(`input.${name}`, INPUTS[name]);
}

function showEntries(section, entries) {
  section.querySelector(".if-empty")?.toggleAttribute("hidden", entries.length > 0);
  reconcile(section.querySelector("ul"), "entry", entries, ({ title }) => title, (row, { title, detail, change }) => {
    setText(row.querySelector("strong"), title);
    setText(row.querySelector(".detail"), detail);
    Object.assign(row.querySelector("button"), { ariaLabel: `Change ${title}`, onclick: change });
  });
}

export function showSetup() {
  const { tables } = site.file;
  for (const [table, describe] of Object.entries(LISTS)) {
    const section = document.querySelector(`[data-table=${table}]`);
    showEntries(section, tables[table].map((values) => ({ title: values.name, detail: describe(values), change: () => editListed(table, values.name) })));
    section.querySelector(".buttons button").onclick = () => editListed(table);
  }
  const inputs = Object.entries(site.file.inputs).filter(([, settings]) => settings);
  const describeInput = ({ listen, universe, priority }) => joined(reach(listen), universe !== undefined && `universe ${universe}`, priority && `priority ${priority}`);
  showEntries($("inputs"), inputs.map(([name, settings]) => ({ title: INPUTS[name], detail: describeInput(settings), change: () => editSingle(`input.${name}`, INPUTS[name]) })));
  Object.assign($("inputs").querySelector(".buttons button"), { hidden: inputs.length === Object.keys(INPUTS).length, onclick: addInput });
  showEntries($("settings"), Object.entries(SETTINGS).map(([table, [title, describe]]) => ({ title, detail: describe(tables[table] ?? {}), change: () => editSingle(table) })));

  const { changes, notes, can_undo: canUndo } = site.status.last_change;
  const sentences = [...new Set([...changes, ...notes])];
  $("last-change").hidden = !canUndo && !sentences.length;
  reconcile($("last-change").querySelector("ul"), "sentence", sentences, (text) => text, setText);
  Object.assign($("undo"), { hidden: !canUndo, onclick: undo });
  setText($("file-name"), site.file.name);
}
