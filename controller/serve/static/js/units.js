// Each unit's reference and measurement, and the reason in a sentence.

import { orderWords, showAsset } from "./commands.js";
import { byId, make, setText, setTone } from "./dom.js";
import { capital, duration, kw, measuredKw, stateOf } from "./words.js";

const FILTER_FROM = 16; // rows
const URGENCY = { critical: 0, warning: 1, notice: 2 };

export function drawUnits(page) {
  const { site } = page;
  const pcc = site.grid ? [{ name: "pcc", kind: "grid", area: site.areas[0].name }] : [];
  const rows = [...pcc, ...site.assets].map((outline) => row(page, outline));
  const [body, filter] = [byId("units").tBodies[0], byId("filter")];
  body.replaceChildren(...rows.map((each) => each.element));
  filter.hidden = rows.length < FILTER_FROM;

  function update(status) {
    const wanted = filter.hidden ? "" : filter.value.trim().toLowerCase();
    for (const each of rows) each.update(status, wanted);
    // In a long list, what is wrong must not be out of sight.
    const urgency = ({ element }) => (filter.hidden ? 0 : (URGENCY[element.dataset.tone] ?? 3));
    const order = rows.toSorted((a, b) => urgency(a) - urgency(b)).map((each) => each.element);
    if (order.some((element, index) => body.children[index] !== element)) body.replaceChildren(...order);
    setText(byId("guidance"), filter.hidden ? guidance(status.dispatch) : "");
  }

  filter.oninput = () => update(page.status);
  return update;
}

function guidance(dispatch) {
  if (!dispatch?.guided_by) return "";
  return dispatch.guided_by === "plan" ? "Guided by the plan" : `Guided by the rule of ${dispatch.guided_by.replaceAll("_", " ")}`;
}

function row(page, outline) {
  const [reference, measured, state, reason] = [make("td.number.reference"), make("td.number"), make("span.state"), make("span")];
  const name = make("button", { title: outline.name, onclick: () => showAsset(page, outline) }, outline.name);
  const element = make("tr", make("th", { scope: "row" }, name), reference, measured, make("td.why", state, reason));

  function update({ assets, orders }, wanted) {
    const asset = assets[outline.name] ?? { state: "not known", reason: "" };
    const order = Object.hasOwn(orders, outline.name) && orders[outline.name];
    const [words, tone] = stateOf(asset);
    const expiry = order && (outline.kind === "grid" ? ` (${kw(order.kw)} ordered ${orderWords(order)})` : `, for ${duration(order.left_s)} more`);
    setText(reference, asset.target_kw == null ? "" : kw(asset.target_kw));
    setText(measured, measuredKw(outline, asset));
    setText(state, words && !asset.reason.includes(words) ? `${capital(words)}${asset.reason && ":"}` : "");
    setText(reason, asset.reason + (expiry || ""));
    setTone(element, tone ?? (order ? "notice" : null));
    element.hidden = ![outline.name, outline.area, outline.kind, asset.state].join("\n").toLowerCase().includes(wanted);
  }

  return { element, update };
}
