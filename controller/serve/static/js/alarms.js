import { commandAtOnce } from "./commands.js";
import { byId, fill, make, setText, setTone, toned } from "./dom.js";
import { icon } from "./icons.js";
import { asOperator } from "./session.js";
import { capital, moment } from "./words.js";

const RECENT = 5;
const OUR_OWN_SUBJECTS = new Set(["mode", "command", "refusal"]); // the others are users' names, and stay as written
const EVENT_TONES = { alarm: "warning", refusal: "warning", command: "notice" };

export function showAlarms({ status }) {
  const list = byId("alarms");
  list.hidden = !status.alarms.length;
  // A message may hold a figure that moves every cycle, so it is set apart from the rows and their buttons.
  const facts = status.alarms.map((alarm) => [alarm.key, alarm.since, alarm.acknowledged_by, alarm.severity]);
  fill(list, facts, () => status.alarms.map((alarm) => alarmRow(alarm, status.time)));
  status.alarms.forEach((alarm, index) => setText(list.children[index].querySelector(".message"), alarm.message));
  showEvents(byId("recent"), status.events.slice(-RECENT), status.time);
}

function alarmRow({ key, severity, since, acknowledged_by }, now) {
  const acknowledge = asOperator(() => commandAtOnce("alarms/acknowledge", { key }));
  const row = make(
    acknowledged_by ? "li.acknowledged" : "li",
    make("span.severity", icon(severity), ` ${capital(severity)}`),
    make("span.what", make("strong", key), " ", make("span.message")),
    make("time.aside", `since ${moment(since, now)}`),
    acknowledged_by ? make("span.aside", `Acknowledged by ${acknowledged_by}`) : make("button", { onclick: acknowledge }, "Acknowledge"),
  );
  setTone(row, severity);
  return row;
}

/** The newest first. */
export function showEvents(list, events, now) {
  const rows = () => events.toReversed().map((event) => eventRow(event, now));
  fill(list, events, () => (events.length ? rows() : [make("li.aside", "Nothing has happened yet.")]));
}

function eventRow({ time, kind, subject, message, who }, now) {
  const topic = OUR_OWN_SUBJECTS.has(kind) ? subject.replace("set_live", "control").replaceAll("_", " ") : subject;
  const words = kind === "cleared" ? subject : `${topic}: ${message}${who === "controller" ? "" : ` (${who})`}`;
  const cells = [make("time", moment(time, now)), make("span.kind", capital(kind)), make("span", { title: words }, words)];
  return toned(EVENT_TONES[kind], make("li", ...cells));
}
