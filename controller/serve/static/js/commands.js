import { send } from "./api.js";
import { ask, explain, field, toast } from "./dialog.js";
import { byId, fill, make } from "./dom.js";
import { asOperator, isOperator, signIn } from "./session.js";
import { duration, kw, measuredKw, number, sentence } from "./words.js";

const LASTING_S = [300, 900, 3600, 4 * 3600, 24 * 3600];

async function command(method, path, body) {
  toast(`Accepted: ${sentence((await send(method, path, body)).reason)}`);
}

/** For what needs no second thought. */
export function commandAtOnce(path, body) {
  return command("POST", path, body).catch((error) => toast(explain(error), "critical"));
}

export const orderWords = (order) => `by ${order.who}, for ${duration(order.left_s)} more`;

/** Only the commands that make sense in this mode are offered. The daemon still judges each. */
export function showCommands(page) {
  const { site, status } = page;
  const off = status.mode !== "grid_connected";
  const dead = status.frequency_hz == null || status.frequency_hz < site.frequency_hz / 2;
  const offered = [
    site.grid && !off && ["Set exchange", () => setExchange(page)],
    site.grid && (!off || status.mode === "resynchronising") && ["Island", island],
    site.grid && off && status.mode !== "resynchronising" && ["Reconnect", reconnect],
    off && dead && ["Black start", blackStart],
    [status.live ? "Go to shadow" : "Go live", () => setLive(!status.live)],
  ].filter(Boolean);
  fill(byId("commands"), offered, () => offered.map(([label, act]) => make("button", { onclick: asOperator(act) }, label)));
}

function confirm(title, words, label, ...request) {
  ask(title, [make("p", words)], { [label]: () => command(...request) });
}

function island() {
  const words = "The exchange is brought to zero, and the breaker opens. The site stays off the grid until you reconnect it.";
  confirm("Leave the grid?", words, "Island", "POST", "grid/island");
}

function reconnect() {
  const words = "Once the grid has been healthy long enough, the sync-check relay is asked to close the breaker.";
  confirm("Return to the grid?", words, "Reconnect", "POST", "grid/reconnect");
}

function blackStart() {
  const words = "A grid-forming unit energises the dead bus. Make sure that nobody is working on it.";
  confirm("Energise the bus?", words, "Black start", "POST", "black-start");
}

function setLive(live) {
  const words = live
    ? "References are written to the devices from the next cycle on."
    : "Nothing more is written. Each device keeps its last reference, or reverts on its own timer.";
  confirm(live ? "Take control?" : "Stop controlling?", words, live ? "Go live" : "Go to shadow", "PUT", "control", { live });
}

function holdFields(label, [min, max], value) {
  const start = value == null ? "" : Math.min(max, Math.max(min, Math.round(value)));
  const power = make("input", { type: "number", step: "any", required: true, min, max, value: start });
  const lasting = make("select", ...LASTING_S.map((s) => make("option", { value: s, selected: s === 900 }, duration(s))));
  return {
    fields: [field(`${label}, from ${number(min)} to ${number(max)} kW`, power), field("Expires after", lasting)],
    hold: () => ({ kw: power.valueAsNumber, for_s: Number(lasting.value) }),
  };
}

function setExchange({ site, status }) {
  const order = status.orders.pcc;
  const limits = [-site.grid.export_max_kw, site.grid.import_max_kw];
  const { fields, hold } = holdFields("Import (negative to export)", limits, order?.kw ?? status.grid_kw);
  const range = status.exchange_range_kw;
  const notes = [
    make("p", order ? `It is held at ${kw(order.kw)} ${orderWords(order)}.` : `It is now ${kw(status.grid_kw)}.`),
    range && make("p", `The running units can hold ${kw(range[0])} to ${kw(range[1])}.`),
  ];
  ask("Set the exchange", [...notes, ...fields], {
    Hold: () => command("PUT", "grid/schedule", hold()),
    ...(order && { Release: () => command("DELETE", "grid/schedule") }),
  });
}

/** An asset's particulars, and for a generator or a battery its commands. */
export function showAsset({ status }, outline) {
  const asset = status.assets[outline.name];
  if (!asset) return;
  const order = Object.hasOwn(status.orders, outline.name) && status.orders[outline.name];
  const written = Object.entries(asset.references).map(([point, value]) => `${point} = ${number(value, value % 1 ? 1 : 0)}`);
  const notes = [
    make("p", `${measuredKw(outline, asset)}, ${asset.state}${order ? ` ${orderWords(order)}` : ""}.`),
    asset.reason && make("p", `Why: ${sentence(asset.reason)}`),
    written.length > 0 && make("p.aside", `${status.live ? "Written" : "Would be written"}: ${written.join(", ")}`),
  ].filter(Boolean);
  if (!outline.control) return ask(outline.name, notes);
  if (!isOperator()) return ask(outline.name, notes, { "Sign in to command": async () => signIn() });

  const path = `units/${encodeURIComponent(outline.name)}`;
  const { fields, hold } = holdFields("Hold at", [outline.min_kw, outline.max_kw], asset.measured_kw);
  ask(outline.name, [...notes, ...fields], {
    Hold: () => command("PUT", `${path}/override`, hold()),
    Withdraw: () => command("PUT", `${path}/withdrawal`, { for_s: hold().for_s }),
    ...(order && { Release: () => command("DELETE", `${path}/order`) }),
    ...(asset.state === "locked out" && { "Reset lock-out": () => command("DELETE", `${path}/lock-out`) }),
  });
}
