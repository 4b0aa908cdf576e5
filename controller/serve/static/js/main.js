// Follows the daemon's stream, and keeps the view that is open up to date.

import { showAlarms } from "./alarms.js";
import { showAnswers } from "./answers.js";
import { get, hasToken, Refused, setToken, statuses, takeTokenFromAddress } from "./api.js";
import { showCommands } from "./commands.js";
import { drawDemo } from "./demo.js";
import { showDevices } from "./devices.js";
import { drawDiagram } from "./diagram.js";
import { byId, fill, make, setText, setTone } from "./dom.js";
import { drawHistory, showHistory } from "./history.js";
import { icon } from "./icons.js";
import { showPlan } from "./plan.js";
import { showSession, signIn } from "./session.js";
import { drawUnits } from "./units.js";
import { count, date, duration, modeOf, timeOfDay } from "./words.js";

const RETRY_MS = 2000;
const SAVINGS_MS = 20_000;
const SETTLE_MS = 200;
const FIRST_WORD_S = 15;

const page = { site: null, status: null, savings: null, stale: false };
const link = { heard_ms: performance.now(), savings_ms: 0, trouble: "", locked: false, stop: () => {} };
let overview = [];

const VIEWS = {
  overview: () => [showCommands(page), overview.forEach((update) => update(page.status))],
  plan: (again) => showPlan(page, again),
  history: (again) => showHistory(page, again),
  devices: () => showDevices(page),
};

function show(again = false) {
  const view = Object.keys(VIEWS).find((name) => location.hash === `#${name}`) ?? "overview";
  for (const name of Object.keys(VIEWS)) byId(`${name}-view`).hidden = name !== view;
  for (const tab of document.querySelectorAll("nav a")) tab.ariaCurrent = tab.hash === `#${view}` ? "page" : null;
  showFreshness();
  document.querySelector("main").hidden = !page.status;
  byId("locked").hidden = !link.locked;
  byId("mode").hidden = !page.status;
  if (!page.status) return;
  showHeader(page);
  showAnswers(page);
  showAlarms(page);
  VIEWS[view](again);
}

function showHeader({ site, status, stale }) {
  const [mode, tone] = modeOf(site, status);
  setText(byId("site-name"), site.name);
  setText(byId("mode"), mode);
  setTone(byId("mode"), tone);
  fill(byId("clock"), status.time, () => [make("span.date", `${date(status.time)} `), timeOfDay(status.time)]);
  byId("clock").title = `Time at the site (${site.timezone})`;
  const alarms = status.alarms.length > 0 && count(status.alarms.length, "alarm");
  document.title = [stale && "STALE", !status.live && "SHADOW", alarms, site.name, "mgcc"].filter(Boolean).join(" · ");
}

const silence_s = () => (performance.now() - link.heard_ms) / 1000;
const patience_s = () => page.status?.pace.stale_after_s ?? FIRST_WORD_S;

function showFreshness() {
  const { status } = page;
  const silent = silence_s() > patience_s();
  page.stale = !link.locked && Boolean(silent || status?.stale || (!status && link.trouble));
  const why = !silent && status ? "The controller’s cycles have stopped." : link.trouble || `No word from the daemon for ${duration(silence_s())}.`;
  const words = status ? `${why} What you see is from ${timeOfDay(status.time)}.` : why;
  fill(byId("stale"), words, () => [make("strong", status ? "Stale data" : "No data"), " ", words]);
  byId("stale").hidden = !page.stale;
  byId("shadow").hidden = !status || status.live;
  document.body.classList.toggle("stale", page.stale);
  document.body.classList.toggle("shadow", !byId("shadow").hidden);
}

async function take(status, signal) {
  if (status.site_loaded !== page.status?.site_loaded) {
    page.site = await get("site", { signal });
    overview = [drawDiagram(page), drawUnits(page)];
    drawHistory(page);
    drawDemo(page);
  }
  Object.assign(link, { heard_ms: performance.now(), trouble: "" });
  page.status = status;
  show();
  if (performance.now() > link.savings_ms) {
    link.savings_ms = performance.now() + SAVINGS_MS;
    get("savings").then((savings) => (page.savings = savings), () => (page.savings = null));
  }
}

/** One connection's life. It ends when the stream does, or falls silent, or `link.stop` is called. */
async function listen() {
  const stopper = new AbortController();
  const since_ms = performance.now();
  const watchdog = setInterval(() => {
    if (performance.now() - Math.max(since_ms, link.heard_ms) > 2000 * patience_s()) stopper.abort();
  }, 1000);
  link.stop = () => stopper.abort();
  try {
    showSession(await get("session", { signal: stopper.signal }));
    link.locked = false;
    for await (const status of statuses(stopper.signal)) await take(status, stopper.signal);
  } catch (error) {
    if (stopper.signal.aborted) return;
    if (error.status === 401) return turnedAway();
    link.trouble = error instanceof Refused ? `The daemon refuses: ${error.message}.` : "";
    if (!(error instanceof Refused || error instanceof TypeError)) reportError(error); // a TypeError is a lost link
  } finally {
    clearInterval(watchdog);
    stopper.abort();
  }
  await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
}

function turnedAway() {
  showSession(null);
  if (hasToken()) return setToken(null); // on loopback, looking may still be allowed without one
  link.locked = true;
  page.status = null;
  show();
  signIn();
  return new Promise((resolve) => (link.stop = resolve));
}

function toggleTheme() {
  const dark = (localStorage.getItem("mgcc-theme") ?? (matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "")) === "dark";
  localStorage.setItem("mgcc-theme", (document.documentElement.dataset.theme = dark ? "light" : "dark"));
  show(true);
}

document.documentElement.dataset.theme = localStorage.getItem("mgcc-theme") ?? "";
byId("theme").append(icon("theme"));
byId("theme").onclick = toggleTheme;
byId("session").onclick = () => signIn();
matchMedia("(prefers-color-scheme: dark)").onchange = () => show(true);
// Charts are drawn for a width, with their legends laid out to suit. A phone's bars change the height as it scrolls.
let [width, resizing] = [innerWidth, 0];
addEventListener("resize", () => {
  if (width === innerWidth) return;
  width = innerWidth;
  clearTimeout(resizing);
  resizing = setTimeout(() => show(true), SETTLE_MS);
});
addEventListener("signed", () => link.stop());
addEventListener("hashchange", () => (takeTokenFromAddress() ? link.stop() : show(true)));
// A browser allows six connections to a host, so a tab that nobody sees gives its own up.
document.addEventListener("visibilitychange", () => (document.hidden ? link.locked || link.stop() : show()));
setInterval(() => silence_s() > patience_s() && show(), 1000);
takeTokenFromAddress();
show();
for (;;) {
  if (document.hidden) await new Promise((resolve) => document.addEventListener("visibilitychange", resolve, { once: true }));
  await listen();
}
