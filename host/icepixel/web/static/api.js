// Talks to the server, and asks for the token when it is needed.

const PATIENCE_MS = 4000;

// The token comes in the fragment, which browsers do not send, and must not stay in the address bar.
function takeToken() {
  const token = new URLSearchParams(location.hash.slice(1)).get("token");
  if (token) {
    sessionStorage.setItem("token", token);
    history.replaceState(null, "", location.pathname);
  }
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
  const headers = { "Content-Type": "application/json", ...(token && { Authorization: `Bearer ${token}` }) };
  return fetch(`api/${name}`, { method: "POST", headers, body: JSON.stringify(body), ...options });
}

// For a page that is going away. The request outlives it, and nobody hears the answer.
export function actOnLeaving(name) {
  post(name, {}, { keepalive: true }).catch(() => {});
}

// Resolves to the status after the action.
export async function act(name, body = {}) {
  for (;;) {
    const response = await post(name, body).catch(() => {
      throw new Error("The server does not answer.");
    });
    const answer = await response.json();
    if (response.ok) return answer;
    if (response.status !== 401 || !(await askForToken())) throw new Error(answer.error);
  }
}

function askForToken() {
  const dialog = document.getElementById("login");
  const field = dialog.querySelector("input");
  dialog.returnValue = field.value = "";
  dialog.showModal();
  return new Promise((resolve) => {
    const done = () => {
      // A header can hold nothing else, and neither can a token.
      sessionStorage.setItem("token", field.value.replace(/[^!-~]/g, ""));
      resolve(dialog.returnValue === "ok");
    };
    dialog.addEventListener("close", done, { once: true });
  });
}
