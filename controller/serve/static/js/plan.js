import { get } from "./api.js";
import { drawChart, total, wallTime } from "./chart.js";
import { byId, setText } from "./dom.js";
import { duration, moment, money, number } from "./words.js";

const DASHES = ["solid", "dash", "dot", "dashdot"];
let drawn;

export async function showPlan({ site, status }, again = false) {
  // Again for a new plan, and as the line of the present moves on.
  const key = `${status.plan_made} ${status.time.slice(0, 15)}`;
  if (key === drawn && !again) return;
  drawn = key;
  const [chart, note] = [byId("plan-chart"), byId("plan-note")];
  try {
    const plan = await get("plan");
    [chart.hidden, note.hidden] = [!plan, Boolean(plan)];
    setText(byId("plan-summary"), plan ? summary(plan, status) : "");
    setText(note, "There is no plan. Either the first is being made, or nothing on this site needs one, or rules guide it.");
    if (plan) await draw(chart, site, plan, status);
  } catch (error) {
    [drawn, note.hidden] = [null, false];
    setText(note, `The plan cannot be shown: ${error.message}.`);
  }
}

function summary(plan, status) {
  const length_s = plan.step_s.reduce((sum, each) => sum + each, 0);
  const gap = plan.gap_percent == null ? "" : `, within ${number(plan.gap_percent, 1)}% of the best possible`;
  const made = status.plan_made ? `Made at ${moment(status.plan_made, status.time)}. ` : "";
  const relaxed = plan.status === "relaxed" ? " A constraint had to give way." : "";
  return `${made}It expects to cost ${money(plan.cost)} over ${duration(length_s)}${gap}.${relaxed}`;
}

function draw(chart, site, plan, status) {
  const starts = plan.time.map(wallTime);
  const end = new Date(Date.parse(`${starts.at(-1)}Z`) + 1000 * plan.step_s.at(-1)).toISOString();
  const x = [...starts, wallTime(end)];
  const steps = (values) => values && [...values, values.at(-1)];
  const sum = (...groups) => steps(total(groups.flatMap(Object.values)));
  const of = (...kinds) => site.assets.filter((each) => kinds.includes(each.kind)).map((each) => plan.power_kw[each.name]).filter(Boolean);
  const forecasts = [
    { name: "Load", y: sum(plan.load_kw), hue: "load" },
    { name: "Renewables available", y: sum(plan.available_kw), hue: "renewables", fill: true },
    { name: "Heat load", y: sum(plan.heat_load_kw), dash: "dot" },
  ];
  const powers = [
    site.grid && { name: "Grid", y: steps(plan.grid_kw), hue: "grid", fill: true },
    { name: "Generators", y: sum(of("generator")), hue: "generators" },
    { name: "Renewables", y: sum(of("pv", "wind", "other")), hue: "renewables", dash: "dot" },
    { name: "Batteries", y: sum(of("battery")), hue: "batteries", fill: true },
    { name: "Flexible load", y: sum(plan.flexible_kw), dash: "dashdot" },
    { name: "Shed", y: sum(Object.values(plan.shed_kw).filter((each) => each.some((y) => y > 0.01))), hue: "load", dash: "dash" },
  ];
  const charges = Object.entries(plan.soc_percent).slice(0, DASHES.length).map(([name, ends], index) => (
    { name, x: x.slice(1), y: ends, hue: "batteries", dash: DASHES[index], smooth: true }
  ));
  const prices = site.grid ? [
    { name: "Buy", y: steps(plan.buy_price), hue: "grid" },
    { name: "Sell", y: steps(plan.sell_price), dash: "dash" },
  ] : [];
  const panels = [
    { title: "Planned, kW", weight: 2.4, lines: powers },
    { title: "Charge, %", range: [0, 105], lines: charges },
    { title: "Forecast, kW", weight: 1.4, lines: forecasts },
    { title: "Price a kWh", format: ".3f", lines: prices },
  ];
  return drawChart(chart, x, panels, { now: wallTime(status.time), revision: "plan" });
}
