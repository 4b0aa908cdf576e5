// The three questions at the top. When the data is stale, each answer is that nobody knows.

import { byId, fill, make, setText, setTone } from "./dom.js";
import { icon } from "./icons.js";
import { capital, count, duration, hz, kw, modeOf, money, price, sentence, timeOfDay } from "./words.js";

const TELLING_S = 60; // a comparison over less says nothing

const onGrid = (site, status) => site.grid && status.readiness.state !== "islanded";

export function showAnswers(page) {
  const { site, status, stale } = page;
  setText(byId("ready").firstChild, onGrid(site, status) ? "Would we survive losing the grid now?" : "Is the island holding?");
  for (const [id, answer] of Object.entries({ well, ready, cost })) {
    const { tone, verdict, unit, detail, mark = tone ?? "good" } = stale ? lastKnown(answer(page), status) : answer(page);
    const [, headline, below] = byId(id).children;
    setTone(byId(id), tone);
    fill(headline, [mark, verdict], () => [mark && icon(mark), verdict, unit && make("small", unit)]);
    setText(below, (below.title = detail.filter(Boolean).join("\n")));
  }
}

/** As a sentence, unless a capital would change someone's name. */
function statement(site, text) {
  return sentence(site.assets.some(({ name }) => text.startsWith(name)) ? text : capital(text));
}

function lastKnown({ verdict, unit }, status) {
  const detail = [`At ${timeOfDay(status.time)}: ${[verdict, unit].filter(Boolean).join(" ")}.`];
  return { tone: "idle", verdict: "Not known", detail };
}

function well({ site, status }) {
  const { alarms, dispatch } = status;
  const [mode, modeTone] = modeOf(site, status);
  const devices = Object.values(status.devices);
  const answering = `${devices.filter((each) => each.online).length} of ${count(devices.length, "device")} answering.`;
  if (alarms.length) {
    const unseen = alarms.filter((alarm) => !alarm.acknowledged_by).length;
    const seen = unseen ? `${unseen} not acknowledged.` : "Acknowledged.";
    return { tone: alarms[0].severity, verdict: count(alarms.length, "alarm"), detail: [`${seen} ${mode}.`, answering] };
  }
  if (modeTone) return { tone: modeTone, verdict: mode, detail: [statement(site, status.mode_reason), `No alarms. ${answering}`] };
  const orders = Object.keys(status.orders).length;
  const doing = !dispatch ? "waiting for the first dispatch" : orders ? `with ${count(orders, "order")} in force` : "";
  const state = [mode, status.live ? "under live control" : "only watching", doing].filter(Boolean).join(", ");
  return { verdict: "All is well", detail: [`${state}.`, `No alarms. ${answering}`] };
}

function ready({ site, status }) {
  const { state, reasons, frequency_hz } = status.readiness;
  const promised = site.islanding !== "none";
  const why = [statement(site, reasons.join("; ")), !promised && "No islanding reserve is configured."];
  if (state === "islanded") return island(site, status);
  if (state === "unknown") return { tone: promised ? "warning" : "idle", mark: "idle", verdict: "Cannot tell", detail: why };
  if (state === "not_ready") return { tone: promised ? "critical" : "idle", mark: "critical", verdict: "No", detail: why };
  const exchange = Math.abs(status.grid_kw) < 0.5
    ? "Next to nothing is exchanged, so no unit would have to move."
    : `The units would ${status.grid_kw > 0 ? "pick up" : "back off by"} ${kw(Math.abs(status.grid_kw))}, within their limits.`;
  return { verdict: "Yes", detail: [exchange, `Frequency would settle at ${hz(frequency_hz)}.`] };
}

function island(site, status) {
  const [mode, tone] = modeOf(site, status);
  if (status.frequency_hz != null && status.frequency_hz < site.frequency_hz / 2) {
    return { tone: "critical", verdict: "The bus is dead", detail: [sentence(`${mode}: ${status.mode_reason}`)] };
  }
  const shed = Object.values(status.assets).filter((asset) => asset.state === "shed").length;
  const holding = status.master ? `${status.master} holds ${hz(status.frequency_hz)}` : `Frequency is ${hz(status.frequency_hz)}`;
  const detail = [`${holding}, with ${shed ? count(shed, "load") : "no load"} shed.`];
  const holds = shed ? "With load shed" : "Yes";
  if (site.grid) return { tone, verdict: status.mode === "islanded" ? holds : mode, detail: [...detail, statement(site, status.mode_reason)] };
  return { tone: tone ?? (shed ? "warning" : null), verdict: tone ? mode : holds, detail };
}

function cost({ site, status, savings }) {
  const prices = [["Buying", status.buy_price], ["selling", status.sell_price]].filter(([, value]) => value != null);
  const terms = onGrid(site, status) && prices.length > 0 && `${prices.map(([what, value]) => `${what} at ${price(value)}`).join(", ")} a kWh.`;
  const compared_s = 3600 * (savings?.compared_h ?? 0);
  const saved = compared_s >= TELLING_S && `${against(savings.saved)} load following, over ${duration(compared_s)}.`;
  if (status.cost_per_h == null) return { tone: "idle", verdict: "Not known", detail: ["The plant cannot be measured.", terms] };
  return { mark: null, verdict: money(status.cost_per_h), unit: "an hour", detail: [terms, saved] };
}

function against(saved) {
  return Math.abs(saved) < 0.005 ? "Level with" : `${money(Math.abs(saved))} ${saved < 0 ? "more" : "less"} than`;
}
