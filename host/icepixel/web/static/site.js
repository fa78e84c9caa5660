// What the page knows of the installation, and how it changes that.

import { act, get } from "./api.js";
import { $ } from "./dom.js";

export const INPUTS = { ddp: "DDP", sacn: "sACN", artnet: "Art-Net", opc: "OPC", fpp: "FPP MultiSync", wled: "WLED" };
export const isLoopback = (listen) => /^(127\.|\[::1\]|localhost)/i.test(listen ?? "127.0.0.1");

// The answers of /api/status, /api/file and so on. It sends "layout" for a new layout, and "status" after that.
export const site = Object.assign(new EventTarget(), { status: null, file: null, forms: null, layout: null, positions: null, depths: null, shows: { files: [], playlists: [] } });

export async function take(status) {
  status.received_at = Date.now();
  if (status.layout_version !== site.layout?.version) {
    const [layout, positions, depths, file, forms] = await Promise.all(["layout", "positions", "depths", "file", "forms"].map((path) => get(path)));
    const parts = { layout: await layout.json(), file: await file.json(), forms: await forms.json() };
    const floats = async (response) => new Float32Array(await response.arrayBuffer());
    Object.assign(site, parts, { positions: await floats(positions), depths: await floats(depths) });
    $("notice").querySelector("button").hidden = true; // it would take back another change than the one it names
    site.dispatchEvent(new Event("layout"));
  }
  site.status = status;
  site.dispatchEvent(new Event("status"));
}

let noticeTimer = 0;

export function notify(text, { failed = false, canUndo = false } = {}) {
  const notice = $("notice");
  notice.hidden = false;
  notice.classList.toggle("failed", failed);
  notice.querySelector("p").textContent = text;
  Object.assign(notice.querySelector("button"), { hidden: !canUndo, onclick: undo });
  clearTimeout(noticeTimer);
  noticeTimer = setTimeout(() => (notice.hidden = true), failed || canUndo ? 9000 : 4000);
}

// Changes the file, and offers to undo that. A refusal is thrown.
export async function save(name, body, message) {
  const before = site.layout.version;
  const status = await act(name, body);
  await take(status).catch(() => {}); // the page may be moving
  const { notes } = status.last_change;
  const hasChanged = status.layout_version !== before;
  notify([message, ...(hasChanged && notes.length === 1 ? notes : [])].join(". "), { canUndo: hasChanged });
}

// For a button that needs no form.
export async function press(name, body = {}) {
  try {
    await take(await act(name, body));
  } catch (failure) {
    notify(failure.message, { failed: true });
  }
}

export function showLastChange() {
  location.hash = "setup";
  setTimeout(() => $("last-change").scrollIntoView({ block: "nearest" }), 100);
}

export async function undo() {
  const undone = site.status.file_problem ? [] : site.status.last_change.changes;
  try {
    await take(await act("undo"));
    notify(undone.length === 1 ? `Undone: ${undone[0]}` : "Undone.");
  } catch (failure) {
    notify(failure.message, { failed: true });
  }
}
