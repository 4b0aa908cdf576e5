// The one-line diagram. It is built once for a site; each part leaves a function that keeps it up to date.

import { orderWords, showAsset } from "./commands.js";
import { byId, fill, make, setText, setTone } from "./dom.js";
import { icon } from "./icons.js";
import { hz, kw, measuredKw, number, price, stateOf } from "./words.js";

const CROWDED = 30; // assets
const OVERLOADED = 1.02; // dispatch may sit right on a limit
const STILL_KW = 0.05;

export function drawDiagram(page) {
  const { site } = page;
  const updates = [];
  const live = ([element, update]) => (updates.push(update), element);
  const taps = (area) => make("div.taps", ...site.assets.filter((each) => each.area === area).map((each) => live(tap(page, each))));
  const children = Map.groupBy(site.areas, (area) => area.parent);

  // An area's last child carries the trunk on, and the others branch off it, so a long feeder needs no indenting.
  function trunk(top) {
    const parts = [];
    for (let area = top, below; area; area = below.at(-1)) {
      below = children.get(area.name) ?? [];
      if (area.parent != null) parts.push(live(tie(area)));
      parts.push(make(below.length ? "div.bus" : "div.bus.last", live(busName(area)), taps(area.name)));
      parts.push(...below.slice(0, -1).map((child) => make("div.branch", ...trunk(child))));
    }
    return parts;
  }

  const root = site.areas[0];
  const head = site.grid ? [live(source()), live(pcc(root))] : [live(standAlone())];
  const heat = site.assets.some((each) => each.area == null) ? [make("div.bus.heat", make("h3", "Heat"), taps(null))] : [];
  byId("diagram").replaceChildren(...head, ...trunk(root), ...heat);
  byId("diagram").classList.toggle("crowded", site.assets.length > CROWDED);
  return (status) => updates.forEach((update) => update(status));
}

function setGauge(gauge, share) {
  gauge.hidden = !Number.isFinite(share);
  gauge.style.setProperty("--share", Math.min(1, Math.abs(share) || 0).toFixed(2));
}

function source() {
  const state = make("span.state");
  const element = make("div.source", icon("grid"), make("strong", "Grid"), state);
  return [element, ({ grid_healthy, breaker_closed, frequency_hz }) => {
    const healthy = breaker_closed ? (frequency_hz == null ? "" : hz(frequency_hz)) : grid_healthy ? "healthy" : "";
    setText(state, grid_healthy === false ? "down" : healthy);
    setTone(element, grid_healthy === false ? "critical" : null);
  }];
}

function standAlone() {
  const element = make("p.aside");
  return [make("div.head", element), (status) => setText(element, `No grid · ${hz(status.frequency_hz)}`)];
}

/** A line into an area, with its flow and loading. `describe` gives the words for a flow. */
function feeder(mark, describe) {
  const [power, gauge, note] = [make("span.kw"), make("span.gauge"), make("span.note")];
  const element = make("div.feeder", mark, power, gauge, note);
  return [element, (flow = {}, remark = "") => {
    const share = flow.measured_kw != null && flow.max_kw ? Math.abs(flow.measured_kw) / flow.max_kw : NaN;
    const loading = Number.isFinite(share) ? `${number(100 * share)}% of ${number(flow.max_kw)} kW` : "";
    setText(power, describe(flow.measured_kw));
    setText(note, [loading, share > OVERLOADED && "overloaded", remark].filter(Boolean).join(", "));
    setGauge(gauge, share);
    setTone(element, share > OVERLOADED ? "warning" : null);
  }];
}

function tie(area) {
  const mark = make("span.mark");
  const [element, update] = feeder(mark, (flow) => (flow == null ? "not measured" : kw(Math.abs(flow))));
  element.title = `Tie from ${area.parent} to ${area.name}`;
  return [element, ({ flows }) => {
    const flow = flows[area.name]?.measured_kw;
    const way = Math.abs(flow) > STILL_KW && (flow > 0 ? "down" : "up");
    fill(mark, way, () => [way && icon(way)]);
    update(flows[area.name]);
  }];
}

function pcc(root) {
  let closed;
  const describe = (flow) => {
    if (closed === false) return "Breaker open";
    if (flow == null) return "not measured";
    return Math.abs(flow) > STILL_KW ? `${kw(Math.abs(flow))} ${flow > 0 ? "import" : "export"}` : "No exchange";
  };
  const [element, update] = feeder(make("span.mark.breaker"), describe);
  element.classList.add("pcc");
  return [element, ({ flows, breaker_closed, orders, frequency_hz }) => {
    closed = breaker_closed;
    const held = orders.pcc && `held at ${kw(orders.pcc.kw)} ${orderWords(orders.pcc)}`;
    if (closed === false) update({}, `the island is at ${hz(frequency_hz)}`);
    else update(flows[root.name], closed == null ? "breaker position not known" : held);
    element.classList.toggle("open", closed === false);
    element.classList.toggle("unknown", closed == null);
    element.title = `The PCC’s breaker is ${closed == null ? "in an unknown position" : closed ? "closed" : "open"}`;
    if (!closed || held) setTone(element, closed ? "notice" : "warning");
  }];
}

function busName(area) {
  const marginal = make("span", { title: "What one more kWh would cost here" });
  return [make("h3", { title: area.name }, area.name, marginal), ({ flows }) => {
    const value = flows[area.name]?.marginal_price;
    setText(marginal, value == null ? "" : `${price(value)} a kWh`);
  }];
}

function tap(page, outline) {
  const [power, state, gauge] = [make("span.kw"), make("span.state"), make("span.gauge")];
  const parts = [icon(outline.kind), make("span.name", outline.name), power, state, gauge];
  const element = make("button.tap", { title: outline.name, onclick: () => showAsset(page, outline) }, ...parts);
  return [element, ({ assets }) => {
    const asset = assets[outline.name] ?? { state: "not known" };
    const [words, tone] = stateOf(asset);
    const charge = asset.soc_percent == null ? "" : `${number(asset.soc_percent)}%${words ? "" : " full"}`;
    setText(power, measuredKw(outline, asset));
    setText(state, tone ? words : [charge, words].filter(Boolean).join(", "));
    state.hidden = !state.textContent;
    const drawn = outline.kind.endsWith("load") || asset.measured_kw == null;
    setGauge(gauge, state.hidden && !drawn ? asset.measured_kw / outline.max_kw : NaN);
    setTone(element, tone);
    element.classList.toggle("apart", tone != null && asset.measured_kw != null && Math.abs(asset.measured_kw) < STILL_KW);
  }];
}
