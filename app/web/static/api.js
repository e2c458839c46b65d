// Calls the service, and asks for a key when it wants one. Paths are relative, so a proxy's prefix is kept.

import { byId } from "./dom.js";

const KEY = "pricebound.key";
let asking = null;

/** A failed call. `errors` holds the service's {pointer, message} pairs, if it gave any. */
export class Problem extends Error {
  constructor({ detail, errors }) {
    super(detail);
    this.errors = errors ?? [];
  }
}

/** Resolves to whether a key was given. Calls that fail together share one prompt. */
export function askForKey(fault = "") {
  asking ??= new Promise((resolve) => {
    const dialog = byId("key-dialog");
    const finish = (isGiven) => {
      asking = null;
      dialog.close();
      resolve(isGiven);
    };
    dialog.oncancel = () => finish(false);
    dialog.onsubmit = (event) => {
      event.preventDefault();
      sessionStorage.setItem(KEY, byId("key").value.trim());
      finish(true);
    };
    byId("key").value = "";
    byId("key-fault").textContent = fault;
    byId("change-key").hidden = false;
    dialog.showModal();
  });
  return asking;
}

export const hasKey = () => sessionStorage.getItem(KEY) !== null;

/** The response to a GET, or to a POST if there is a body. Throws a Problem. */
export async function call(path, { body, signal } = {}) {
  for (;;) {
    const key = sessionStorage.getItem(KEY);
    const headers = { ...(key && { Authorization: `Bearer ${key}` }), ...(body && { "Content-Type": "application/json" }) };
    const options = { method: body ? "POST" : "GET", headers, body: JSON.stringify(body), signal };
    const response = await fetch(path, options).catch((failure) => {
      throw signal?.aborted ? failure : new Problem({ detail: "The service does not answer. Is it still running?" });
    });
    if (response.ok) return response;
    if (response.status === 401 && (await askForKey(key ? "The service does not know that key." : ""))) continue;
    throw new Problem(await response.json().catch(() => ({ detail: `The service answered ${response.status}.` })));
  }
}

export const callForJson = async (path, options) => (await call(path, options)).json();

/** Each server-sent event's data. EventSource would do, but it cannot send a key. */
export async function* events(path) {
  const reader = (await call(path)).body.pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  for (let part = await reader.read(); !part.done; part = await reader.read()) {
    const lines = (rest + part.value).split("\n");
    rest = lines.pop();
    for (const line of lines) if (line.startsWith("data:")) yield JSON.parse(line.slice(5));
  }
}

/** The same call for a POSIX shell. The key is left out, since commands get pasted into chats and tickets. */
export function asCurl(path, body) {
  const quoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;
  return [
    `curl ${quoted(new URL(path, document.baseURI).href)}`,
    ...(hasKey() ? ['-H "Authorization: Bearer $PRICEBOUND_KEY"'] : []),
    "-H 'Content-Type: application/json'",
    `-d ${quoted(JSON.stringify(body))}`,
  ].join(" \\\n  ");
}
