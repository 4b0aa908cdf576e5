// Numbers, times and states in words. Times are the site's, as the daemon gives them, and never the browser's.

export const UNKNOWN = "—";
const formats = new Map();

export function number(value, decimals = 0) {
  if (value == null) return UNKNOWN;
  if (!formats.has(decimals)) {
    const digits = { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
    formats.set(decimals, new Intl.NumberFormat("en", { ...digits, signDisplay: "negative" }));
  }
  return formats.get(decimals).format(value).replace("-", "−");
}

export const kw = (value) => (value == null ? UNKNOWN : `${number(value, Math.abs(value) < 99.95 ? 1 : 0)} kW`);
export const hz = (value) => (value == null ? UNKNOWN : `${number(value, 2)} Hz`);
export const money = (value) => number(value, 2);
export const price = (value) => number(value, 3);
export const count = (n, thing) => `${number(n)} ${thing}${n === 1 ? "" : "s"}`;
export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const sentence = (text) => (text ? `${text.replace(/\.$/, "")}.` : "");

export const timeOfDay = (iso) => iso.slice(11, 19);
export const date = (iso) => iso.slice(0, 10);
export const moment = (iso, now) => (now && date(iso) === date(now) ? timeOfDay(iso) : `${date(iso)} ${timeOfDay(iso)}`);

export function duration(seconds) {
  if (seconds < 90) return `${number(seconds)} s`;
  if (seconds < 90 * 60) return `${number(seconds / 60)} min`;
  return seconds <= 48 * 3600 ? `${number(seconds / 3600, 1).replace(".0", "")} h` : `${number(seconds / 86400, 1)} days`;
}

const MODES = {
  grid_connected: ["On the grid", null],
  planned_islanding: ["Leaving the grid", "notice"],
  unplanned_islanding: ["Grid lost", "critical"],
  islanded: ["Islanded", "warning"],
  resynchronising: ["Rejoining the grid", "notice"],
  black_start: ["Black start", "critical"],
  safe_hold: ["Safe hold", "critical"],
};

/** [words, tone]. For a site without a grid, being an island is normal. */
export function modeOf(site, status) {
  return !site.grid && status.mode === "islanded" ? ["Stand-alone", null] : (MODES[status.mode] ?? [status.mode, "warning"]);
}

const PLAIN_STATES = new Set(["running", "served", "closed"]);
const STATE_TONES = new Map([
  ...["master", "curtailed", "starting", "stopping", "warming up", "unloading", "cooling down"].map((each) => [each, null]),
  ...["stopped", "off", "asleep", "not wired"].map((each) => [each, "idle"]),
  ...["overridden", "withdrawn"].map((each) => [each, "notice"]),
  ...["tripped", "faulted", "locked out"].map((each) => [each, "critical"]),
]);

/** [words, tone] of an asset's state. The usual state goes without saying, and one not listed here is a warning. */
export function stateOf({ state }) {
  if (PLAIN_STATES.has(state)) return ["", null];
  return [state, STATE_TONES.has(state) ? STATE_TONES.get(state) : "warning"];
}

/** A load without a meter has only an estimate, which is marked as one. */
export function measuredKw(outline, asset) {
  const estimated = asset.measured_kw == null && asset.estimated_kw != null && outline.kind.endsWith("load");
  return estimated && asset.state === "served" ? `≈${kw(asset.estimated_kw)}` : kw(asset.measured_kw);
}
