// Keeps the page up to date, and wires up its controls.
// The page asks for each picture only once it has drawn the last, so a slow page costs the server nothing.

import { act, get } from "./api.js";
import { describeClockProblem, showDeck } from "./deck.js";
import { $, counted, setText, whileBusy } from "./dom.js";
import { edit, referenceTo } from "./editor.js";
import { isTroubled, showAttention, showBoards, showHeard, showSupplies, titleOf, unfold } from "./lists.js";
import { showNextStep } from "./next_step.js";
import { Picture } from "./picture.js";
import { showSetup } from "./setup.js";
import { INPUTS, notify, site, take } from "./site.js";
import { download, importShow, restore } from "./transfers.js";

const STATUS_MS = 700;
const FRAME_MS = 33;

const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
const count = (strips, test) => strips.filter(test).length;
const picture = new Picture(findByChannel);
let selected = null;
// While this is above 0, a status that was asked for earlier must not move the controls back.
let changing = 0;

function showView(wanted) {
  const links = [...document.querySelectorAll("nav a")];
  const view = (links.find((link) => link.hash === wanted) ?? links[0]).hash.slice(1);
  if (document.body.dataset.view !== view) scrollTo(0, 0);
  document.body.dataset.view = view;
  for (const link of links) link.ariaCurrent = link.hash === `#${view}` ? "page" : null;
  for (const part of document.querySelectorAll("[data-views]")) part.classList.toggle("elsewhere", !part.dataset.views.includes(view));
}

function goTo(hash) {
  location.hash = hash;
  showView(hash);
}

async function run(name, body, describe) {
  changing++;
  try {
    await take(await act(name, body));
    if (describe) notify(describe(site.status));
  } catch (failure) {
    notify(failure.message, { failed: true });
  }
  changing--;
  if (site.status) render();
}

const stripActions = {
  blink: (strip) => run("blink", { strip: referenceTo(strip) }, () => `Blinking: ${titleOf(strip)}`),
  replace: (strip) => run("name", { strip: referenceTo(strip), name: strip.replaces }, () => `Replaced: ${strip.replaces}`),
  edit,
  select: (strip) => {
    selected = isSelected(strip) ? null : strip;
    render();
  },
};

const isSelected = (strip) => selected !== null && JSON.stringify(referenceTo(strip)) === JSON.stringify(referenceTo(selected));

function find(strip) {
  goTo("#strips");
  selected = strip;
  $("search").value = "";
  unfold(strip);
  render();
  document.querySelector(".selected")?.scrollIntoView({ block: "nearest" });
}

// The strips of a layout may be woven together, so the one with the fewest channels is the likeliest.
function findByChannel(area, channel) {
  const around = site.file.strips.filter((strip) => strip.area === area && strip.channels?.[0] <= channel && channel <= strip.channels[1]);
  const size = ({ channels }) => channels[1] - channels[0];
  if (around.length) find(around.sort((a, b) => size(a) - size(b))[0]);
}

function describeInput({ blackout, pattern, inputs, player, active_input: active }) {
  if (blackout) return "Blackout";
  if (pattern) return `Test pattern: ${pattern}`;
  const input = inputs.find(({ name }) => name === active);
  if (input) return input.source ? `${INPUTS[input.name]} from ${input.source}` : INPUTS[input.name];
  if (active === "player") return `Playing ${player.show}`;
  return active === "file" ? "Playing a file" : "No input";
}

function render() {
  const { status, file } = site;
  setText($("summary"), `${describeInput(status)} · ${Math.round(status.frames.rate)} frames/s`);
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
  document.body.classList.toggle("stand-in", status.is_stand_in);
  $("view").hidden = !file.strips.length;
  $("search").parentElement.hidden = !strips.length;
  showAttention(status, strips, find, file.tables.schedule.length > 0 && describeClockProblem(status));
  showNextStep();
  showSupplies(status.supplies);
  showHeard(status.inputs);
  showBoards(status.boards, strips, isSelected, stripActions);
  showSetup();
  showDeck();
  picture.mark(status.strips, written.get(selected?.name));
}

async function followStatus() {
  for (;;) {
    const reached = await get("status").then(async (response) => take(await response.json())).then(() => true, () => false);
    $("gone").hidden = reached;
    document.body.classList.toggle("offline", !reached);
    await sleep(STATUS_MS);
  }
}

async function followCanvas() {
  for (let tag = ""; ; ) {
    const pause = sleep(FRAME_MS);
    try {
      const response = $("view").offsetParent && (await get("canvas", { "If-None-Match": tag }));
      if (response?.ok) {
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

function slowButton(name, describe) {
  $(name).onclick = () => (goTo("#strips"), whileBusy($(name), () => run(name, {}, describe)));
}

slowButton("scan", ({ strips }) => `Strips that answer: ${count(strips, (s) => s.answering)}. Unnamed: ${count(strips, (s) => s.name === null)}.`);
slowButton("health", ({ strips }) => `Strips that are broken or missing: ${count(strips, isTroubled)}.`);
$("add-strip").onclick = () => site.status && edit(null);
$("blackout").onclick = () => run("blackout", { on: !site.status?.blackout });
$("pattern").onchange = () => run("pattern", { pattern: $("pattern").value || null });
$("import").onclick = importShow;
$("restore").onclick = restore;
$("download").onclick = () => whileBusy($("download"), download);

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
site.addEventListener("layout", () => picture.setLayout(site.layout, site.positions, site.depths));
site.addEventListener("status", render);
addEventListener("hashchange", () => (showView(location.hash), site.status && render()));
showView(location.hash);
followStatus();
followCanvas();
