// Talks to the server, and asks for the token when it is needed.

const PATIENCE_MS = 4000;

// The token comes in the fragment, which browsers do not send, and must not stay in the address bar.
function takeToken() {
  const token = location.hash.match(/^#token=(.+)/)?.[1];
  if (!token) return;
  try {
    sessionStorage.setItem("token", decodeURIComponent(token));
  } catch {
    sessionStorage.setItem("token", token);
  }
  history.replaceState(null, "", location.pathname);
}
takeToken();
addEventListener("hashchange", takeToken);

export async function get(path, headers = {}) {
  const response = await fetch(`api/${path}`, { headers, signal: AbortSignal.timeout(PATIENCE_MS) });
  if (!response.ok && response.status !== 304) throw new Error(response.statusText);
  return response;
}

function post(name, body, options = {}) {
  const token = sessionStorage.getItem("token");
  const isJson = !(body instanceof Blob || body instanceof FormData);
  const headers = { ...(isJson && { "Content-Type": "application/json" }), ...(token && { Authorization: `Bearer ${token}` }) };
  return fetch(`api/${name}`, { method: "POST", headers, body: isJson ? JSON.stringify(body) : body, ...options });
}

// For a page that is going away. The request outlives it, and nobody hears the answer.
export function actOnLeaving(name) {
  post(name, {}, { keepalive: true }).catch(() => {});
}

// Resolves to the response. A refusal is thrown, with all that the server has said of it.
export async function send(name, body = {}) {
  // A server that refuses a large upload may cut it off before its answer can be read.
  if (body instanceof Blob || body instanceof FormData) await send("token");
  for (let isRetry = false; ; isRetry = true) {
    const response = await post(name, body).catch(() => {
      throw new Error("The server does not answer.");
    });
    if (response.ok) return response;
    const answer = await response.json();
    if (response.status !== 401 || !(await askForToken(isRetry))) throw Object.assign(new Error(answer.error), answer, { code: response.status });
  }
}

// Resolves to the answer, which for a change is the status after it.
export async function act(name, body = {}) {
  const response = await send(name, body);
  const answer = await response.json();
  follow(response.headers.get("Icepixel-Token"), response.headers.get("Icepixel-Port"));
  return answer;
}

// `fetch` cannot tell how far an upload has got.
export async function uploadWithProgress(name, file, showShare) {
  await send("token");
  const request = new XMLHttpRequest();
  request.open("POST", `api/${name}`);
  request.setRequestHeader("Authorization", `Bearer ${sessionStorage.getItem("token")}`);
  request.responseType = "json";
  request.upload.onprogress = ({ loaded, total }) => showShare(loaded / total);
  await new Promise((resolve) => Object.assign(request, { onloadend: resolve }).send(file));
  if (request.status !== 200) throw new Error(request.response?.error ?? `The upload of ${file.name} broke off.`);
}

// A change may have given the page another token or port.
function follow(token, port) {
  if (token !== null) sessionStorage.setItem("token", token);
  if (port !== null) location.replace(`http://${location.hostname}:${port}/${token ? `#token=${encodeURIComponent(token)}` : location.hash}`);
}

let asking = null;

function askForToken(isRetry) {
  const dialog = document.getElementById("login");
  const field = dialog.querySelector("input");
  if (dialog.open) return asking;
  dialog.returnValue = field.value = "";
  dialog.querySelector(".error").textContent = isRetry ? "That was not it." : "";
  dialog.showModal();
  return (asking = new Promise((resolve) => {
    const done = () => {
      // A header can hold nothing else, and neither can a token.
      sessionStorage.setItem("token", field.value.replace(/[^!-~]/g, ""));
      resolve(dialog.returnValue === "ok");
    };
    dialog.addEventListener("close", done, { once: true });
  }));
}
