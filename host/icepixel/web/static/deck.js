// The view that plays without a show computer: files, recording, playlists, the schedule and the clock.

import { act, get, uploadWithProgress } from "./api.js";
import { $, ask, attempt, counted, joined, make, reconcile, setText } from "./dom.js";
import { TableForm } from "./form.js";
import { editListed, editSingle } from "./setup.js";
import { INPUTS, notify, press, site, take } from "./site.js";

const LOOK_EVERY_MS = 3000;
// A status takes a while to arrive, so a smaller difference of the clocks means nothing.
const CLOCKS_AGREE_S = 10;

let week = [];
let lookedAt = 0;

const two = (number) => String(number).padStart(2, "0");
function length(seconds) {
  const [hours, minutes, rest] = [Math.floor(seconds / 3600), Math.floor(seconds / 60) % 60, Math.floor(seconds % 60)];
  if (seconds < 60) return `${Math.round(10 * seconds) / 10} s`;
  return hours ? `${hours}:${two(minutes)}:${two(rest)}` : `${minutes}:${two(rest)}`;
}

// Times come with the installation's own offset, and are shown as its clock would.
const timeOf = (iso) => iso.slice(11, 16);
const dayOf = (iso) => new Date(iso.slice(0, 10)).toLocaleDateString("en-GB", { weekday: "short", day: "numeric", month: "short", timeZone: "UTC" });

export function describeClockProblem({ clock, received_at: receivedAt }) {
  const aheadS = (new Date(clock.time) - receivedAt) / 1000;
  if (Math.abs(aheadS) <= CLOCKS_AGREE_S) return null;
  const amount = Math.abs(aheadS) > 172800 ? `${Math.round(Math.abs(aheadS) / 86400)} days` : length(Math.abs(aheadS));
  return `The controller's clock is ${amount} ${aheadS > 0 ? "ahead of" : "behind"} this device's.`;
}

async function look() {
  lookedAt = Date.now();
  [site.shows, week] = await Promise.all(["shows", "schedule"].map(async (path) => (await get(path)).json()));
  showDeck();
}

function showRows(section, rows) {
  section.querySelector(".if-empty")?.toggleAttribute("hidden", rows.length > 0);
  reconcile(section.querySelector("ul"), "choices", rows, ({ title }) => title, (row, { title, detail, problem, buttons }) => {
    setText(row.querySelector("strong"), title);
    setText(row.querySelector(".detail"), detail);
    setText(row.querySelector(".error"), problem ?? "");
    Object.entries(buttons).forEach(([text, onclick], index) => {
      setText(Object.assign(row.querySelectorAll("button")[index], { ariaLabel: `${text} ${title}`, hidden: !onclick, onclick }), text);
    });
  });
}

function describeNow({ player, active_input: active, blackout }) {
  const next = week.find(({ from }) => new Date(from) > new Date(site.status.clock.time));
  const until = active === "wled" ? "its stream stops and its light is switched off" : "it stops";
  const rival = blackout ? "Blackout is on." : INPUTS[active] && `${INPUTS[active]} is showing, and wins until ${until}.`;
  if (!player.show) {
    const why = site.file.tables.schedule.length ? "No entry of the schedule holds now." : "Press Play, or add a schedule.";
    return ["Nothing is playing", [rival ?? why, next && `Next: ${next.show}, ${dayOf(next.from)} at ${timeOf(next.from)}.`]];
  }
  const reasons = {
    schedule: `By entry ${player.entry} of the schedule${week[0] ? `, until ${timeOf(week[0].to)}` : ""}.`,
    request: `Started by hand. It plays until you stop it${next ? ", or the schedule's next start" : ""}.`,
    clock: "The clock has never been set, so this entry plays day and night.",
  };
  const position = player.file && `${player.file === player.show ? "At" : `${player.file} at`} ${length(Math.floor(player.seconds))}.`;
  return [`${rival ? "Waiting" : "Playing"}: ${player.show}`, [rival ?? position, reasons[player.reason]]];
}

async function offerMore({ name }) {
  const choice = await ask(name, [["Download", "download"], ["Delete for good", "delete"]]);
  if (choice === "download") make("a", { href: `api/show?name=${encodeURIComponent(name)}`, download: name }).click();
  if (choice === "delete") await press("delete-show", { name }).then(look);
}

function editEntry(number = null) {
  const values = number ? site.file.tables.schedule[number - 1] : { from: "18:00", to: "23:00" };
  new TableForm({ table: "schedule", name: number && String(number), title: number ? `Entry ${number}` : "New entry", isNew: !number, values }).open();
}

export function showDeck() {
  const { status, file, shows } = site;
  if (document.body.dataset.view === "play" && Date.now() - lookedAt > LOOK_EVERY_MS) look().catch(() => {});
  const [title, sentences] = describeNow(status);
  setText($("now").querySelector("h2"), title);
  setText($("now").querySelector("p"), sentences.filter(Boolean).join(" "));
  $("now").querySelector("button").hidden = status.player.reason !== "request";

  const play = (show) => () => press("play", { show });
  showRows($("files"), shows.files.map((each) => ({
    title: each.name,
    detail: each.problem ? "" : joined(each.seconds ? length(each.seconds) : "still picture", `${(each.bytes / 1e6).toFixed(1)} MB`),
    problem: each.problem,
    buttons: { Play: !each.problem && play(each.name), More: () => offerMore(each) },
  })));
  showRows($("playlists"), file.tables.playlist.map(({ name, items, shuffle }) => ({
    title: name,
    detail: joined(counted(items.length, "file"), length(shows.playlists.find((each) => each.name === name)?.seconds ?? 0), shuffle && "shuffled"),
    problem: shows.playlists.find((each) => each.name === name)?.problem,
    buttons: { Play: play(name), Change: () => editListed("playlist", name) },
  })));
  showRows($("schedule"), file.tables.schedule.map((entry, index) => ({
    title: `${index + 1}. ${entry.show}`,
    detail: joined(`${entry.from ?? "00:00"} to ${entry.to ?? "00:00"}`, entry.days?.join(", "), entry.dates?.join(" to ")),
    buttons: { Up: index > 0 && (() => press("raise-entry", { entry: index + 1 })), Change: () => editEntry(index + 1) },
  })));
  for (const id of ["playlists", "schedule"]) $(id).querySelector(".buttons button").disabled = !shows.files.length && !file.tables.playlist.length;
  $("week").hidden = !week.length;
  reconcile($("week").querySelector("ul"), "span", week, ({ to }) => to, (row, { from, to, show }) => {
    setText(row.firstElementChild, `${dayOf(from)}, ${timeOf(from)} to ${timeOf(to)}`);
    setText(row.lastElementChild, show);
  });

  const { recording, clock } = status;
  $("recording").hidden = !recording?.is_running;
  $("record").hidden = Boolean(recording?.is_running);
  if (recording) setText($("recording").firstElementChild, `Recording ${recording.name}: ${recording.seconds ? length(recording.seconds) : "waiting for a frame"}`);
  const zone = file.tables.player?.timezone ?? `the computer's zone, UTC${clock.time.slice(-6)}`;
  setText($("clock").querySelector("p"), `${dayOf(clock.time)}, ${timeOf(clock.time)} in ${zone}`);
  setText($("clock").querySelector(".error"), [!clock.is_trusted && "It is not known to be right.", describeClockProblem(status)].filter(Boolean).join(" "));
  $("set-clock").hidden = clock.is_trusted && !describeClockProblem(status);
}

async function upload(files) {
  $("uploading").hidden = false;
  for (const file of files) {
    setText($("uploading").firstElementChild, `Uploading ${file.name}`);
    const showShare = (share) => ($("uploading").lastElementChild.value = share);
    await uploadWithProgress(`show?name=${encodeURIComponent(file.name)}`, file, showShare).catch((failure) => notify(failure.message, { failed: true }));
    await look();
  }
  $("uploading").hidden = true;
}

const picker = $("files").querySelector("[type=file]");
$("upload").onclick = () => picker.click();
picker.onchange = () => upload([...picker.files]).then(() => (picker.value = ""));
$("record").onclick = () => $("recorder").showModal();
$("recorder").querySelector("form").onsubmit = (event) => {
  event.preventDefault();
  const { title, step } = event.target.elements;
  attempt($("recorder"), async () => {
    await take(await act("record", { name: title.value, step_ms: Number(step.value) }));
    $("recorder").close();
  });
};
$("recording").querySelector("button").onclick = () => press("record", { name: null }).then(look);
$("now").querySelector("button").onclick = () => press("play", { show: null });
$("playlists").querySelector(".buttons button").onclick = () => editListed("playlist");
$("schedule").querySelector(".buttons button").onclick = () => editEntry();
$("set-clock").onclick = () => act("token").then(() => press("clock", { time: Date.now() / 1000 })).then(look, () => {});
$("place").onclick = () => editSingle("player", "Time zone and location");
site.addEventListener("layout", () => (lookedAt = 0));
