// Recorded history. Zooming asks again for the part in view, and so brings finer detail.

import { showEvents } from "./alarms.js";
import { get } from "./api.js";
import { drawChart, total, wallTime } from "./chart.js";
import { byId, figure, fill, make, setText } from "./dom.js";
import { duration, money, number } from "./words.js";

const PERIODS_S = { "15 min": 900, "1 h": 3600, Day: 86400, Week: 7 * 86400, Month: 31 * 86400 };
const CHANNELS_AT_ONCE = 60;
const POINTS = 500;
const view = { period_s: 3600, zoom: null, asked: 0, due_ms: 0, watched: false };

export function drawHistory(page) {
  const refresh = (change) => {
    Object.assign(view, change);
    showHistory(page, true);
  };
  const periods = Object.entries(PERIODS_S).map(([label, period_s]) =>
    make("button", { value: period_s, onclick: () => refresh({ period_s, zoom: null }) }, label),
  );
  byId("periods").replaceChildren(...periods);
  const assets = page.site.assets.map(({ name }) => make("option", { value: name }, name));
  byId("subject").replaceChildren(make("option", { value: "" }, "The whole site"), ...assets);
  byId("subject").onchange = () => refresh({});
  view.onzoom = (change) => {
    const zoom = change["xaxis.range"] ?? [change["xaxis.range[0]"], change["xaxis.range[1]"]];
    if (zoom[0] || change["xaxis.autorange"]) refresh({ zoom: zoom[0] ? zoom : null });
  };
}

export async function showHistory(page, again = false) {
  showSavings(page.savings);
  if (!again && (view.zoom || performance.now() < view.due_ms)) return;
  // A long period changes slowly, and costs the daemon more.
  view.due_ms = performance.now() + 1000 * Math.max(10, view.period_s / POINTS);
  for (const button of byId("periods").children) button.ariaPressed = !view.zoom && Number(button.value) === view.period_s;
  try {
    await load(page, ++view.asked);
  } catch (error) {
    setText(byId("history-note"), `History cannot be shown: ${error.message}.`);
  }
}

async function load({ site, status }, turn) {
  const from = new Date(Date.parse(status.time) - 1000 * view.period_s).toISOString();
  const period = view.zoom ? { from: view.zoom[0].replace(" ", "T"), to: view.zoom[1].replace(" ", "T") } : { from, to: status.time };
  const subject = site.assets.find((each) => each.name === byId("subject").value);
  const panels = subject ? assetPanels(subject) : sitePanels(site);
  const channels = [...new Set(panels.flatMap((panel) => panel.lines.flatMap((line) => line.channels)))];
  const { time, step_s, traces } = await fetchTraces(channels, period);
  const { events } = await get(`events?${new URLSearchParams(view.zoom ? period : { from })}`);
  if (turn !== view.asked) return;

  for (const line of panels.flatMap((panel) => panel.lines)) {
    const found = line.channels.map((channel) => traces.get(channel));
    Object.assign(line, { y: total(found.map((each) => each.mean)), smooth: true });
    if (line.band) Object.assign(line, { low: found[0].low, high: found[0].high });
  }
  const how = view.zoom ? "Double-click to zoom out." : "Drag to zoom.";
  setText(byId("history-note"), time.length > 1 ? `Means over ${duration(step_s)}. ${how}` : "Nothing is recorded for this period yet.");
  showEvents(byId("events"), events);
  const chart = byId("history-chart");
  chart.hidden = time.length < 2 && !view.zoom;
  if (chart.hidden) return;
  await drawChart(chart, time.map(wallTime), panels, { range: view.zoom ?? undefined, revision: `${view.period_s} ${view.zoom}` });
  if (!view.watched) chart.on("plotly_relayout", (change) => view.onzoom(change));
  view.watched = true;
}

async function fetchTraces(channels, period) {
  const traces = new Map();
  let first;
  for (let at = 0; at < channels.length; at += CHANNELS_AT_ONCE) {
    const some = channels.slice(at, at + CHANNELS_AT_ONCE);
    const query = new URLSearchParams([...Object.entries({ ...period, points: POINTS }), ...some.map((each) => ["channel", each])]);
    const answer = await get(`history?${query}`);
    first ??= answer;
    // History may have grown between two requests, so later answers are laid on the first one's times.
    const rows = new Map(answer.time.map((time, row) => [time, row]));
    const laid = (values) => first.time.map((time) => values[rows.get(time)] ?? null);
    answer.traces.forEach(({ mean, low, high }, index) => traces.set(some[index], { mean: laid(mean), low: laid(low), high: laid(high) }));
  }
  return { ...first, traces };
}

function sitePanels(site) {
  const named = (...kinds) => site.assets.filter((each) => kinds.includes(each.kind)).map((each) => each.name);
  const powers = (...kinds) => named(...kinds).map((name) => `power_kw:${name}`);
  const dashes = ["solid", "dash", "dot", "dashdot"];
  const charges = named("battery", "heat_store").slice(0, dashes.length);
  return [
    { title: "Power, kW", weight: 2.6, lines: [
      { name: "Load", channels: site.areas.map((area) => `area_load_kw:${area.name}`), hue: "load" },
      { name: "Grid", channels: site.grid ? [`flow_kw:${site.areas[0].name}`] : [], hue: "grid", band: Boolean(site.grid) },
      { name: "Generators", channels: powers("generator"), hue: "generators" },
      { name: "Renewables", channels: powers("pv", "wind", "other"), hue: "renewables", dash: "dot" },
      { name: "Batteries", channels: powers("battery"), hue: "batteries", dash: "dash" },
    ] },
    { title: "Charge, %", range: [0, 105], lines: charges.map((name, index) => (
      { name, channels: [`soc_percent:${name}`], hue: "batteries", dash: dashes[index] }
    )) },
    { title: "Frequency, Hz", format: ".3f", lines: [{ name: "Frequency", channels: ["frequency_hz"], band: true }] },
    { title: "Cost an hour", format: ",.2f", lines: [{ name: "Cost", channels: ["cost_per_h"], fill: true }] },
  ];
}

function assetPanels({ name }) {
  return [
    { title: `${name}, kW`, weight: 2.6, lines: [
      { name: "Measured", channels: [`power_kw:${name}`], hue: "load", band: true },
      { name: "Reference", channels: [`target_kw:${name}`], hue: "grid", dash: "dash" },
      { name: "Available", channels: [`available_kw:${name}`], hue: "renewables", dash: "dot" },
      { name: "Demand", channels: [`load_kw:${name}`], dash: "dot" },
    ] },
    { title: "Charge, %", range: [0, 105], lines: [{ name: "Charge", channels: [`soc_percent:${name}`], hue: "batteries" }] },
  ];
}

function showSavings(savings) {
  fill(byId("savings"), savings ?? null, () => {
    if (savings?.saved == null) return [make("div.aside", savings ? `Not known: ${savings.note}.` : "Being worked out.")];
    return [
      figure("Load following would have cost", money(savings.baseline_cost)),
      figure("The plant cost", money(savings.cost)),
      figure(`Worth of ${number(Math.abs(savings.stored_kwh), 1)} kWh ${savings.stored_kwh < 0 ? "less" : "more"} in store`, money(savings.stored_credit)),
      figure(savings.saved < -0.005 ? "Lost" : "Saved", money(Math.abs(savings.saved))),
      make("div.aside", `Over ${duration(3600 * savings.compared_h)} of the last day, on the recorded loads, weather and prices.
        Time in shadow mode or off the grid is left out, and so is any demand charge.`),
    ];
  });
}
