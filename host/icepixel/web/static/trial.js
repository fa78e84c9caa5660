// Keeps a trial going for as long as its dialog is open. Without renewals, the server ends it by itself.

import { act, actOnLeaving } from "./api.js";
import { attempt } from "./dom.js";
import { worded } from "./form.js";

const LEASE_S = 10;
const RENEW_MS = 3000;
// One request at a time, so that the LEDs end up showing the last.
let queue = Promise.resolve();
// The last request that the server took. Sending it again renews the lease.
let running = null;
let isRenewing = false;

function enqueue(work) {
  queue = queue.then(work);
}

export function tryOut(dialog, request) {
  const body = { ...request, seconds: LEASE_S };
  enqueue(() => attempt(dialog, async () => {
    await act("try", body).catch((failure) => Promise.reject(new Error(worded(failure))));
    running = body;
  }));
}

function renew(dialog) {
  if (isRenewing) return;
  isRenewing = true;
  enqueue(async () => {
    // Not by `attempt`, which would wipe the message of a request that was refused since.
    if (running) await act("try", running).catch((failure) => (dialog.querySelector(".error").textContent = failure.message));
    isRenewing = false;
  });
}

export function openTrial(dialog) {
  // Browsers slow a hidden page's timers to one a minute, but not a worker's.
  const metronome = new Worker("static/metronome.js");
  metronome.onmessage = () => renew(dialog);
  metronome.postMessage(RENEW_MS);
  const leave = () => actOnLeaving("end-try");
  addEventListener("pagehide", leave);
  dialog.onclose = () => {
    metronome.terminate();
    removeEventListener("pagehide", leave);
    enqueue(() => {
      running = null;
      return attempt(dialog, () => act("end-try"));
    });
  };
  dialog.showModal();
}
