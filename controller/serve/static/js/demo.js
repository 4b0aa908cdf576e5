import { commandAtOnce } from "./commands.js";
import { byId, make } from "./dom.js";
import { asOperator } from "./session.js";

const LOAD_STEPS = { "Step load up": 1.3, Down: 0.7, Normal: 1 };

export function drawDemo({ site: { demo } }) {
  byId("demo-panel").hidden = !demo;
  if (!demo) return;
  const button = (label, event) => make("button", { onclick: asOperator(() => commandAtOnce("demo/events", event())) }, label);

  function pair(what, [harm, harmLabel], [mend, mendLabel]) {
    const target = make("select", { ariaLabel: what }, ...demo[harm].map((name) => make("option", { value: name }, name)));
    const harming = button(harmLabel, () => ({ action: harm, target: target.value }));
    return make("div.choices", harming, target, button(mendLabel, () => ({ action: mend })));
  }

  const groups = [
    demo.lose_grid &&
      make("div.choices", button("Drop the grid", () => ({ action: "lose_grid" })), button("Restore it", () => ({ action: "restore_grid" }))),
    demo.scale_load &&
      make("div.choices", ...Object.entries(LOAD_STEPS).map(([label, value]) => button(label, () => ({ action: "scale_load", value })))),
    demo.trip && pair("Unit to trip", ["trip", "Trip"], ["reset", "Reset all"]),
    demo.cut_link && pair("Link to cut", ["cut_link", "Cut link to"], ["restore_link", "Mend all"]),
  ];
  byId("demo").replaceChildren(...groups.filter(Boolean));
}
