// Stacked panels on one time axis. plotly's script is large, so it loads when the first chart is opened.

import { make } from "./dom.js";

// Muted, and without the alarms' red and amber. A kind has the same colour and dash in every chart.
const HUES = {
  load: ["#171d24", "#e7ebef"],
  grid: ["#3d6fb0", "#7fabe6"],
  generators: ["#8a7566", "#c0a896"],
  renewables: ["#3f8f73", "#6cc4a4"],
  batteries: ["#8265b3", "#b49ce0"],
  plain: ["#6b7682", "#9ba6b2"],
};
const SCRIPT = "static/plotly/plotly.min.js";
let loading;

async function load() {
  // It adds a style sheet for its maps, which our content policy forbids, unless an element has that sheet's id.
  const source = await (await fetch(SCRIPT)).text();
  for (const [, id] of source.matchAll(/getElementById\("([0-9a-f]{64})"\)/g)) document.head.append(make("meta", { id }));
  await new Promise((onload, onerror) => document.head.append(make("script", { src: SCRIPT, onload, onerror })));
  return window.Plotly;
}

function plotly() {
  loading ??= load().catch(() => {
    loading = null;
    throw new Error("the charts’ script could not be loaded");
  });
  return loading;
}

/** plotly reads some HTML and its own %{} in names. */
const literal = (text) => text.replace(/[&<>%]/g, (sign) => `&#${sign.charCodeAt(0)};`);

/** plotly has no time zones, so it is given the site's wall time. */
export const wallTime = (iso) => iso.slice(0, 19);

export function total(lists) {
  return lists[0]?.map((_, row) => (lists.some((list) => list[row] == null) ? null : lists.reduce((sum, list) => sum + list[row], 0)));
}

/**
 * Each panel is {title, weight, range, lines}, and each line {name, y, hue, dash, fill, low, high, smooth, x}.
 * A line without values is left out, and so is a panel without lines.
 */
export async function drawChart(element, x, allPanels, { now, range, revision }) {
  const Plotly = await plotly();
  const style = getComputedStyle(element);
  const dark = Number(style.color.match(/\d+/)[0]) > 128;
  const [soft, rule, paper] = dark ? ["#9ba6b2", "#2c343d", "#191e24"] : ["#59636f", "#e6e9ed", "#ffffff"];
  const [size, narrow] = [0.9 * parseFloat(style.fontSize), element.clientWidth < 640];
  const panels = allPanels
    .map((panel) => ({ weight: 1, ...panel, lines: panel.lines.filter((line) => line?.y?.some((y) => y != null)) }))
    .filter((panel) => panel.lines.length);
  const axis = { gridcolor: rule, zerolinecolor: soft, automargin: true, ticklabelstandoff: 5 };
  const gap_px = (narrow ? 6 : 3) * size; // above each panel, for its title and legend
  const layout = {
    width: element.clientWidth,
    height: element.clientHeight,
    font: { family: style.fontFamily, size, color: soft },
    margin: { l: 3.4 * size, r: size, t: gap_px, b: 3 * size },
    paper_bgcolor: paper,
    plot_bgcolor: paper,
    hovermode: "x unified",
    hoverlabel: { bgcolor: paper, bordercolor: rule, font: { color: style.color, size } },
    uirevision: revision,
    showlegend: true,
    xaxis: { ...axis, type: "date", anchor: "free", position: 0, range, tickangle: 0, nticks: narrow ? 4 : 12, spikethickness: 1, spikecolor: soft },
    annotations: [],
    shapes: now ? [{ type: "line", x0: now, x1: now, yref: "paper", y0: 0, y1: 1, line: { color: soft, width: 1, dash: "dot" } }] : [],
  };
  const [data, gap] = [[], gap_px / (element.clientHeight - gap_px - 3 * size)];
  const unit = (1 - gap * (panels.length - 1)) / panels.reduce((sum, panel) => sum + panel.weight, 0);
  let top = 1;
  panels.forEach((panel, index) => {
    const [n, bottom] = [index ? index + 1 : "", Math.max(0, top - unit * panel.weight)];
    layout[`yaxis${n}`] = { ...axis, domain: [bottom, top], fixedrange: true, nticks: panel.weight > 2 ? 7 : 4, range: panel.range, hoverformat: panel.format ?? ",.1f" };
    layout[`legend${n}`] = { orientation: "h", x: narrow ? 0 : 1, xanchor: narrow ? "left" : "right", y: top, yanchor: "bottom", bgcolor: "#0000", tracegroupgap: 0 };
    layout.annotations.push({
      text: literal(panel.title), showarrow: false, font: { color: style.color, weight: 600 },
      xref: "paper", x: 0, xanchor: "left", yref: "paper", y: top, yanchor: "bottom", xshift: 4, yshift: narrow ? (panel.lines.length > 2 ? 3.8 : 2.2) * size : 3,
    });
    data.push(...panel.lines.flatMap((line) => traces(line, line.x ?? x, HUES[line.hue ?? "plain"][+dark], n)));
    top = bottom - gap;
  });
  await Plotly.react(element, data, layout, { displayModeBar: false, showTips: false, doubleClick: "autosize" });
}

function traces({ name, y, dash, fill, low, high, smooth }, x, color, n) {
  const shape = smooth ? "linear" : "hv";
  const common = { type: "scatter", mode: "lines", x, yaxis: `y${n}`, legend: `legend${n}`, legendgroup: `${n} ${name}` };
  const edge = { ...common, line: { width: 0, shape }, showlegend: false, hoverinfo: "skip" };
  // A fill would bridge a gap in the record.
  const whole = !y.includes(null);
  const band = low && whole ? [{ ...edge, y: low }, { ...edge, y: high, fill: "tonexty", fillcolor: `${color}30` }] : [];
  const area = fill && whole && { fill: "tozeroy", fillcolor: `${color}22` };
  return [...band, { ...common, ...area, name: literal(name), y, line: { color, width: 1.7, dash, shape } }];
}
