// Requests to the server, and small helpers for the page. Stored text only ever becomes text nodes.

// What is done sooner than this after something has appeared was meant for what was there before.
export const REACTION_MS = 600;

export const $ = (selector) => document.querySelector(selector);

export function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export function clock(seconds) {
  const [hours, minutes, rest] = [seconds / 3600, (seconds / 60) % 60, seconds % 60].map(Math.floor);
  const padded = (number) => String(number).padStart(2, "0");
  return `${hours ? `${hours}:${padded(minutes)}` : minutes}:${padded(rest)}`;
}

export const percent = (share) => `${Math.round(100 * share)}%`;
export const fileName = (uri) => uri.split("/").pop();

export function warn(message) {
  Object.assign($("#alert"), { textContent: message, hidden: !message });
}

export function hint(message) {
  $("#hint").textContent = message;
}

async function request(address, options) {
  const response = await fetch(address, options).catch(() => {
    throw new Error("the server does not answer");
  });
  if (!response.ok) throw Object.assign(new Error(await response.text()), { status: response.status });
  return response.headers.get("Content-Type") === "audio/wav" ? response.blob() : response.json();
}

export function get(name, parameters = {}) {
  const given = Object.entries(parameters).filter(([, value]) => value !== undefined);
  return request(`api/${name}?${new URLSearchParams(given)}`);
}

export function post(name, body) {
  const headers = { "Content-Type": "application/json" };
  return request(`api/${name}`, { method: "POST", headers, body: JSON.stringify(body) });
}
