import { byId, figure, fill, make, setText, toned } from "./dom.js";
import { icon } from "./icons.js";
import { capital, count, duration, kw, number, sentence } from "./words.js";

export function showDevices({ site, status }) {
  const { pace, dispatch } = status;
  const figures = [
    ["Cycles", number(pace.cycles)],
    ["Missed", number(pace.missed), pace.missed ? "warning" : null],
    ["The last took", `${number(1000 * pace.last_duration_s)} of ${number(1000 * pace.period_s)} ms`],
    ["Dispatch", capital(dispatch?.status ?? "none yet"), dispatch?.status === "relaxed" ? "warning" : null],
    site.grid && ["This month’s peak", kw(status.month_peak_kw)],
  ].filter(Boolean);
  const notes = dispatch ? [...dispatch.violations, ...dispatch.notes] : [];
  fill(byId("pace"), [figures, notes], () => [
    ...figures.map((each) => figure(...each)),
    ...notes.map((note) => make("div.aside", sentence(note))),
  ]);

  const devices = Object.entries(status.devices).sort(([, a], [, b]) => a.online - b.online);
  const rows = devices.map(([name, device]) => [name, ...describe(device, pace)]);
  fill(byId("device-table").tBodies[0], rows, () => rows.map(row));
  setText(byId("devices-summary"), `${devices.filter(([, each]) => each.online).length} of ${count(devices.length, "device")} answering`);
}

function describe({ online, problem, age_s, doubtful_points, warnings, lacks_revert }, pace) {
  const doubts = online ? Object.entries(doubtful_points) : [];
  // A device that has no value for a point, as a sleeping inverter does, is not at fault.
  const troubled = !online || warnings.length > 0 || doubts.some(([, quality]) => quality !== "no value");
  const notes = [problem !== "no reply" && problem, ...doubts.map((each) => each.join(": ")), ...warnings];
  const revert = lacks_revert && "No revert timer: it keeps its last reference if the daemon stops";
  return [
    troubled ? "warning" : null,
    online ? "Answering" : "No reply",
    age_s == null ? "never" : age_s <= pace.period_s ? "now" : `${duration(age_s)} ago`,
    [...notes, revert].filter(Boolean).map(sentence).join(" "),
  ];
}

function row([name, tone, link, age, notes]) {
  const cells = [make("td.state", icon(tone ?? "good"), ` ${link}`), make("td.number", age), make("td.why", notes)];
  return toned(tone, make("tr", make("th", { scope: "row" }, make("span", { title: name }, name)), ...cells));
}
