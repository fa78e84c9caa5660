// Boards, ports, strips and supplies. Names are only ever set as text.

const HEALTH = { ok: "OK", broken: "Broken", missing: "No answer", offline: "Board offline", unmonitored: "Plain" };

export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

// Rows are updated in place, so that the keyboard's focus stays where it is.
function reconcile(parent, template, items, keyOf, update) {
  const rows = new Map([...parent.children].map((row) => [row.dataset.key, row]));
  const keys = items.map((item) => JSON.stringify(keyOf(item)));
  const wanted = new Set(keys);
  for (const [key, row] of rows) if (!wanted.has(key)) row.remove();
  items.forEach((item, index) => {
    const row = rows.get(keys[index]) ?? document.getElementById(template).content.firstElementChild.cloneNode(true);
    row.dataset.key = keys[index];
    if (parent.children[index] !== row) parent.insertBefore(row, parent.children[index] ?? null);
    update(row, item);
  });
}

const amperes = (milliamperes) => `${(milliamperes / 1000).toFixed(2)} A`;
const joined = (...parts) => parts.filter(Boolean).join(" · ");

export const titleOf = (strip) => strip.name ?? `Unnamed strip, port ${strip.port}, ID ${strip.id}`;

export function showSupplies(supplies) {
  reconcile(document.getElementById("supplies"), "supply", supplies, (supply) => supply.name, (row, supply) => {
    const dimmed = supply.scale < 0.995 && `dimmed to ${Math.round(100 * supply.scale)} %`;
    setText(row.firstElementChild, joined(`Supply ${supply.name}: ${amperes(supply.draw_ma)} of ${amperes(supply.limit_ma)}`, dimmed, supply.problem));
    row.querySelector("meter").value = supply.draw_ma / supply.limit_ma;
  });
}

export function showBoards(status, actions) {
  reconcile(document.getElementById("boards"), "board", status.boards, (board) => board.name, (row, board) => {
    const sync = { leader: "sync leader", follower: "sync follower", alone: "hears no sync leader" }[board.sync];
    setText(row.querySelector("h2"), `Board ${board.name}`);
    setText(row.querySelector(".detail"), joined(board.connected ? "Connected" : "Not connected", sync, `${board.link_errors} link errors`));
    setText(row.querySelector(".error"), [board.problem, ...board.faults].filter(Boolean).join("\n"));

    const strips = status.strips.filter((strip) => strip.board === board.name);
    const ports = [...new Set(strips.map((strip) => strip.port))].sort((a, b) => a - b);
    reconcile(row.querySelector(".ports"), "port", ports, (port) => port, (group, port) => {
      const here = strips.filter((strip) => strip.port === port);
      setText(group.querySelector("h3"), joined(`Port ${port}`, here.length > 1 && "Y-cable"));
      const keyOf = (strip) => (strip.id === null ? strip.name : strip.id);
      reconcile(group.querySelector("ul"), "strip", here, keyOf, (item, strip) => showStrip(item, strip, actions));
    });
  });
}

function showStrip(row, strip, actions) {
  row.dataset.health = strip.health;
  row.classList.toggle("unnamed", strip.name === null);
  setText(row.querySelector(".name"), strip.name ?? "Unnamed");
  setText(row.querySelector(".badge"), HEALTH[strip.health]);
  const current = strip.draw_ma !== null && amperes(strip.draw_ma);
  setText(row.querySelector(".detail"), joined(`${strip.leds} LEDs`, current, strip.id ? `ID ${strip.id}` : strip.chip));
  setText(row.querySelector(".fixed-id"), strip.fixed_id ?? "");
  const trouble = `${strip.answering} of ${strip.leds} LEDs answer. Check LED ${strip.answering + 1}.`;
  setText(row.querySelector(".error"), strip.health === "broken" ? trouble : "");
  row.querySelector(".replace").hidden = strip.replaces === null;
  for (const [kind, label] of [["replace", `Use as ${strip.replaces}`], ["blink", "Blink"], ["edit", strip.name === null ? "Name" : "Edit"]]) {
    const button = row.querySelector(`.${kind}`);
    setText(button, label);
    button.setAttribute("aria-label", `${label} ${titleOf(strip)}`);
    button.onclick = () => actions[kind](strip);
  }
}
