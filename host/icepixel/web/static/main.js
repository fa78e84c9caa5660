// Keeps the page up to date, and wires up its controls.
// The page asks for each picture only once it has drawn the last, so a slow page costs the server nothing.

import { act, get } from "./api.js";
import { $, counted, setText } from "./dom.js";
import { edit, referenceTo } from "./editor.js";
import { INPUTS, showInputs } from "./inputs.js";
import { isTroubled, showAttention, showBoards, showSupplies, titleOf, unfold } from "./lists.js";
import { Picture } from "./picture.js";

const STATUS_MS = 700;
const FRAME_MS = 33;

const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
const count = (strips, test) => strips.filter(test).length;
const picture = new Picture(findByChannel);
let status = null;
let file = null;
let selected = null;
let noticeTimer = 0;
// While this is above 0, a status that was asked for earlier must not move the controls back.
let changing = 0;

function notify(text, failed = false) {
  $("notice").textContent = text;
  $("notice").classList.toggle("failed", failed);
  clearTimeout(noticeTimer);
  noticeTimer = setTimeout(() => ($("notice").textContent = ""), failed ? 9000 : 4000);
}

async function take(newStatus) {
  if (newStatus.layout_version !== picture.version) {
    const [layout, positions, described] = await Promise.all(["layout", "positions", "file"].map((path) => get(path)));
    file = await described.json();
    picture.setLayout(await layout.json(), new Float32Array(await positions.arrayBuffer()));
  }
  status = newStatus;
}

async function saved(newStatus, message) {
  await take(newStatus);
  render();
  notify(message);
}

async function run(name, body, describe) {
  changing++;
  try {
    await take(await act(name, body));
    if (describe) notify(describe(status));
  } catch (failure) {
    notify(failure.message, true);
  }
  changing--;
  if (status) render();
}

const stripActions = {
  blink: (strip) => run("blink", { strip: referenceTo(strip) }, () => `Blinking: ${titleOf(strip)}`),
  replace: (strip) => run("name", { strip: referenceTo(strip), name: strip.replaces }, () => `Replaced: ${strip.replaces}`),
  edit: (strip) => edit(strip, status, file, saved),
  select: (strip) => {
    selected = isSelected(strip) ? null : strip;
    render();
  },
};

const isSelected = (strip) => selected !== null && JSON.stringify(referenceTo(strip)) === JSON.stringify(referenceTo(selected));

function find(strip) {
  selected = strip;
  $("search").value = "";
  unfold(strip);
  render();
  document.querySelector(".selected")?.scrollIntoView({ block: "nearest" });
}

// The strips of a layout may be woven together, so the one with the fewest channels is the likeliest.
function findByChannel(area, channel) {
  const around = file.strips.filter((strip) => strip.area === area && strip.channels?.[0] <= channel && channel <= strip.channels[1]);
  const size = ({ channels }) => channels[1] - channels[0];
  if (around.length) find(around.sort((a, b) => size(a) - size(b))[0]);
}

function describeInput() {
  if (status.blackout) return "Blackout";
  if (status.pattern) return `Test pattern: ${status.pattern}`;
  const input = status.inputs.find(({ name }) => name === status.active_input);
  if (input) return input.source ? `${INPUTS[input.name]} from ${input.source}` : INPUTS[input.name];
  return status.active_input === "file" ? "Playing a file" : "No input";
}

function render() {
  setText($("summary"), `${describeInput()} · ${Math.round(status.frames.rate)} frames/s`);
  const troubled = count(status.strips, isTroubled);
  setText($("trouble"), troubled ? `${counted(troubled, "strip")} ${troubled > 1 ? "need" : "needs"} attention` : "");
  if (!changing) {
    $("blackout").setAttribute("aria-pressed", status.blackout);
    if ($("pattern").value !== (status.pattern ?? "")) $("pattern").value = status.pattern ?? "";
    $("brightness").value = Math.round(100 * status.brightness);
    setText($("percent"), `${$("brightness").value} %`);
  }
  const written = new Map(file.strips.map((strip) => [strip.name, strip]));
  const strips = status.strips.map((strip) => ({ ...strip, ...written.get(strip.name) }));
  $("welcome").hidden = file.strips.length > 0;
  $("view").hidden = $("search").parentElement.hidden = !strips.length;
  setText($("file-name"), file.name);
  showAttention(status, strips, find);
  showSupplies(status.supplies);
  showBoards(status.boards, strips, isSelected, stripActions);
  showInputs(status, file, saved);
  picture.mark(status.strips, written.get(selected?.name));
}

async function followStatus() {
  for (;;) {
    let reached = true;
    try {
      await take(await (await get("status")).json());
    } catch {
      reached = false;
    }
    if (reached) render();
    $("gone").hidden = reached;
    document.body.classList.toggle("offline", !reached);
    await sleep(STATUS_MS);
  }
}

async function followCanvas() {
  for (let tag = ""; ; ) {
    const pause = sleep(FRAME_MS);
    try {
      const response = await get("canvas", { "If-None-Match": tag });
      if (response.ok) {
        picture.draw(new Uint8Array(await response.arrayBuffer()));
        tag = response.headers.get("ETag");
      }
    } catch {
      await sleep(STATUS_MS);
    }
    await pause;
    await new Promise(requestAnimationFrame); // which never comes while the page is hidden
  }
}

// Marked busy rather than disabled, which would take the focus away.
function slowButton(name, describe) {
  $(name).onclick = async () => {
    if ($(name).getAttribute("aria-busy") === "true") return;
    $(name).setAttribute("aria-busy", true);
    await run(name, {}, describe);
    $(name).setAttribute("aria-busy", false);
  };
}

slowButton("scan", ({ strips }) => `Strips that answer: ${count(strips, (s) => s.answering)}. Unnamed: ${count(strips, (s) => s.name === null)}.`);
slowButton("health", ({ strips }) => `Strips that are broken or missing: ${count(strips, isTroubled)}.`);
$("add-strip").onclick = () => status && edit(null, status, file, saved);
$("blackout").onclick = () => run("blackout", { on: !status?.blackout });
$("pattern").onchange = () => run("pattern", { pattern: $("pattern").value || null });

// One request at a time while the slider is dragged, so that the last value is the one that stays.
let sliding = false;
$("brightness").oninput = async () => {
  setText($("percent"), `${$("brightness").value} %`);
  if (sliding) return;
  sliding = true;
  changing++;
  for (let sent = null; sent !== $("brightness").value; ) {
    sent = $("brightness").value;
    await run("brightness", { brightness: sent / 100 });
  }
  changing--;
  sliding = false;
};

for (const dialog of document.querySelectorAll("dialog")) dialog.querySelector(".cancel").onclick = () => dialog.close();
followStatus();
followCanvas();
