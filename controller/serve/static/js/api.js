// The token is kept for this tab alone, unless its owner asks for it to be remembered.

const KEY = "mgcc-token";
const token = () => sessionStorage.getItem(KEY) ?? localStorage.getItem(KEY);

export function setToken(value, remember = false) {
  for (const store of [sessionStorage, localStorage]) store.removeItem(KEY);
  if (value) (remember ? localStorage : sessionStorage).setItem(KEY, value);
}

export const hasToken = () => token() != null;

/** The demo's address ends in a token. It is taken out of sight, and out of the browser's history. */
export function takeTokenFromAddress() {
  const given = new URLSearchParams(location.hash.slice(1)).get("token");
  if (!given) return false;
  setToken(given);
  history.replaceState(null, "", location.pathname);
  return true;
}

export class Refused extends Error {
  constructor(status, reason) {
    super(reason);
    this.status = status;
  }
}

async function call(path, { body, key = token(), ...options } = {}) {
  const headers = { "Content-Type": "application/json", ...(key && { Authorization: `Bearer ${key}` }) };
  const response = await fetch(`api/v1/${path}`, { ...options, headers, body: body && JSON.stringify(body) });
  if (response.ok) return response;
  const answer = await response.json().catch(() => ({}));
  throw new Refused(response.status, answer.reason ?? answer.detail ?? `the daemon answered ${response.status}`);
}

export const get = async (path, options) => (await call(path, options)).json();
export const send = async (method, path, body) => (await call(path, { method, body })).json();

/** Each status as it comes. An EventSource could not send the token. */
export async function* statuses(signal) {
  const reader = (await call("stream", { signal })).body.pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  for (let chunk; !(chunk = await reader.read()).done; ) {
    const messages = (rest + chunk.value).split("\n\n");
    rest = messages.pop();
    const newest = messages.findLast((message) => message.startsWith("data: "));
    if (newest) yield JSON.parse(newest.slice(6));
  }
}
