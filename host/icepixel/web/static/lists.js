// What needs attention, the supplies, and the strips by board and port.

import { $, counted, joined, reconcile, setText } from "./dom.js";
import { INPUTS, isLoopback, press, showLastChange, undo } from "./site.js";

const HEALTH = { ok: "OK", broken: "Broken", missing: "No answer", offline: "Board offline", unmonitored: "Plain" };
// With more strips than this, boards and ports start folded.
const FEW_STRIPS = 24;
// The folds that were opened or closed on purpose.
const chosenFolds = new Map();

const amperes = (milliamperes) => `${(milliamperes / 1000).toFixed(2)} A`;
const shortId = (bits) => (bits.length > 16 ? `${bits.slice(0, 8)}…${bits.slice(-4)}` : bits);

export const titleOf = (strip) => strip.name ?? `Unnamed strip, port ${strip.port}, ID ${strip.id}`;
export const isTroubled = (strip) => ["broken", "missing", "offline"].includes(strip.health);

export function showSupplies(supplies) {
  reconcile($("supplies"), "supply", supplies, (supply) => supply.name, (row, supply) => {
    const dimmed = supply.scale < 0.995 && `dimmed to ${Math.round(100 * supply.scale)} %`;
    setText(row.firstElementChild, joined(`Supply ${supply.name}: ${amperes(supply.draw_ma)} of ${amperes(supply.limit_ma)}`, dimmed));
    row.querySelector("meter").value = supply.draw_ma / supply.limit_ma;
  });
}

export function showHeard(inputs) {
  reconcile($("heard"), "entry", inputs, ({ name }) => name, (row, { name, listen, source, frames }) => {
    setText(row.querySelector("strong"), INPUTS[name]);
    const heard = source ? `${counted(frames, "frame")} from ${source}` : "nothing yet";
    setText(row.querySelector(".detail"), joined(listen, isLoopback(listen) && "this computer only", heard));
    row.querySelector("button").hidden = true;
  });
}

function describeFileProblem({ file_problem: problem, is_stand_in: isStandIn }) {
  const state = isStandIn ? "No strip is driven, because the file cannot be used" : "The show goes on as it was, but the file has a mistake";
  return `${state}:\n${problem}\nMend it, or undo the last change.`;
}

function describeOverload({ host, inputs }) {
  const lost = inputs.reduce((sum, input) => sum + input.lost, 0);
  const figures = `icepixel uses ${Math.round(100 * host.cpu)} % of a core, and has lost ${counted(lost, "packet")}.`;
  return `This computer is too slow for the show, so it drops whole frames. ${figures} Send fewer frames a second, or move some boards to another computer.`;
}

export function showAttention(status, strips, find, clockProblem) {
  const items = [
    ...(status.file_problem ? [{ text: describeFileProblem(status), canUndo: true }] : []),
    ...(/Cannot read .*No such file/.test(status.file_problem) ? [{ text: "If a file is gone for good, its strip can go on without a shape.", canDrop: true }] : []),
    ...(isUnseen(status) ? [{ text: `${status.last_change.by} has changed the setup.`, isNews: true }] : []),
    ...[...status.notices, ...status.player.hints, clockProblem, status.recording?.problem].filter(Boolean).map((text) => ({ text })),
    ...(status.host.is_overloaded ? [{ text: describeOverload(status) }] : []),
    ...status.boards.flatMap((board) => [board.problem, ...board.faults].filter(Boolean).map((text) => ({ text: `Board ${board.name}: ${text}` }))),
    ...status.supplies.filter(({ problem }) => problem).map(({ name, problem }) => ({ text: `Supply ${name}: ${problem}` })),
    ...status.inputs.flatMap(({ hints }) => hints.map((text) => ({ text }))),
    // A board that is offline is one problem, not one for each strip.
    ...strips.filter((strip) => isTroubled(strip) && strip.health !== "offline").map((strip) => ({ text: strip.message, strip })),
    ...strips.filter((strip) => strip.name === null).map((strip) => ({ text: `Board ${strip.board}: ${titleOf(strip)}`, strip })),
  ];
  $("attention").hidden = !items.length;
  reconcile($("attention").querySelector("ul"), "concern", items, (item) => item.text, (row, { text, strip, canUndo, canDrop, isNews }) => {
    setText(row.querySelector("p"), text);
    const [label, ariaLabel, onclick] =
      (strip && ["Find", `Find ${titleOf(strip)}`, () => find(strip)]) ||
      (canUndo && ["Undo", "Undo the mistake", undo]) ||
      (canDrop && ["Go on", "Go on without the missing files", () => press("drop-missing")]) ||
      (isNews && ["See", "See the change", () => seeChange(status)]) ||
      [];
    setText(Object.assign(row.querySelector("button"), { hidden: !label, ariaLabel, onclick }), label ?? "");
  });
}

const isUnseen = (status) => status.last_change.by && localStorage.getItem("seen") !== JSON.stringify(status.last_change);

function seeChange(status) {
  localStorage.setItem("seen", JSON.stringify(status.last_change));
  showLastChange();
}

function matcher(query) {
  const [, word, number] = query.match(/^(port|channel) *(\d+)$/) ?? [];
  if (word === "port") return (strip) => strip.port === Number(number);
  if (word === "channel") return ({ channels }) => channels?.[0] <= number && number <= channels[1];
  return (strip) => [titleOf(strip), strip.board, strip.chip, strip.supply].join("\n").toLowerCase().includes(query) || (query.length > 3 && strip.fixed_id?.includes(query));
}

export function unfold({ board, port }) {
  for (const key of [[board], [board, port]]) chosenFolds.set(JSON.stringify(key), true);
}

// Returns the strips that are in sight. Rows are only made for those, so that long lists cost nothing.
function fold(details, place, strips, usually, redraw) {
  const key = JSON.stringify(place);
  details.open = chosenFolds.get(key) ?? usually;
  details.firstElementChild.onclick = (event) => {
    event.preventDefault();
    chosenFolds.set(key, !details.open);
    redraw();
  };
  const troubled = strips.filter(isTroubled).length;
  setText(details.querySelector("summary .trouble"), troubled ? `${troubled} with trouble` : "");
  return details.open ? strips : [];
}

export function showBoards(boards, allStrips, selected, actions) {
  const redraw = () => showBoards(boards, allStrips, selected, actions);
  const query = $("search").value.trim().toLowerCase();
  const found = allStrips.filter(matcher(query));
  const few = found.length <= FEW_STRIPS;
  $("search").oninput = () => (chosenFolds.clear(), redraw());
  setText($("found"), query && `${counted(found.length, "strip")} found`);

  const listed = boards.filter((board) => !query || found.some((strip) => strip.board === board.name));
  reconcile($("boards"), "board", listed, (board) => board.name, (row, board) => {
    const own = found.filter((strip) => strip.board === board.name);
    const sync = { leader: "sync leader", follower: "sync follower", alone: "hears no sync leader" }[board.sync];
    const errors = board.link_errors && counted(board.link_errors, "link error");
    setText(row.querySelector("h2"), `Board ${board.name}`);
    setText(row.querySelector(".detail"), joined(counted(own.length, "strip"), board.connected ? "connected" : "not connected", sync, errors));

    const strips = fold(row, [board.name], own, few || listed.length === 1, redraw);
    const ports = [...new Set(strips.map((strip) => strip.port))].sort((a, b) => a - b);
    reconcile(row.querySelector(".ports"), "port", ports, (port) => port, (group, port) => {
      const here = strips.filter((strip) => strip.port === port).sort((a, b) => (a.place_on_port ?? 99) - (b.place_on_port ?? 99));
      const shown = fold(group, [board.name, port], here, few, redraw);
      const kind = here.length > 1 && (here.some((strip) => strip.after) ? "chain" : "Y-cable");
      setText(group.querySelector("h3"), joined(`Port ${port}`, kind));
      setText(group.querySelector(".detail"), group.open ? "" : here.map((strip) => strip.name ?? "Unnamed").join(", "));
      const keyOf = (strip) => (strip.id === null ? strip.name : strip.id);
      reconcile(group.querySelector("ul"), "strip", shown, keyOf, (item, strip) => showStrip(item, strip, selected, actions));
    });
  });
}

function showStrip(row, strip, selected, actions) {
  row.dataset.health = strip.health;
  row.classList.toggle("unnamed", strip.name === null);
  row.classList.toggle("selected", selected(strip));
  setText(row.querySelector(".name"), strip.name ?? "Unnamed");
  setText(row.querySelector(".badge"), HEALTH[strip.health]);
  const current = strip.draw_ma !== null && amperes(strip.draw_ma);
  setText(row.querySelector(".detail"), joined(counted(strip.leds, "LED"), current, strip.id ? `ID ${strip.id}` : strip.chip));
  setText(row.querySelector(".channels"), strip.channels ? `Channels ${strip.channels.join("–")}` : "");
  setText(row.querySelector(".fixed-id"), shortId(strip.fixed_id ?? ""));
  const trouble = `${strip.answering} of ${strip.leds} LEDs answer. Check LED ${strip.answering + 1}.`;
  setText(row.querySelector(".error"), strip.health === "broken" ? trouble : "");
  row.querySelector(".about").onclick = () => actions.select(strip);
  row.querySelector(".replace").hidden = strip.replaces === null;
  for (const [kind, label] of [["replace", `Use as ${strip.replaces}`], ["blink", "Blink"], ["edit", strip.name === null ? "Name" : "Edit"]]) {
    const button = row.querySelector(`.${kind}`);
    setText(button, label);
    button.setAttribute("aria-label", `${label} ${titleOf(strip)}`);
    button.onclick = () => actions[kind](strip);
  }
}
