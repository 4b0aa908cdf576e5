const RING = "M12 1.5a10.5 10.5 0 1 0 0 21a10.5 10.5 0 1 0 0-21z";
const BOX = "M2 2h20v20H2z";

const PATHS = {
  generator: `${RING}M6.5 12c1.6-5 3.9-5 5.5 0s3.9 5 5.5 0`,
  battery: `${BOX}M12 5v5M6.5 10h11M9 14h6M12 14v5`,
  pv: `${BOX}M2 2l10 9 10-9`,
  wind: `${RING}M12 12V5.5M12 12l5.6 3.3M12 12l-5.6 3.3`,
  other: `${RING}M13 6l-4 6.5h6L11 18`,
  load: "M12 1v7M4.5 8h15L12 21z",
  boiler: `${BOX}M12 6c4 4 5 6 3.5 9.5a4 4 0 0 1-7 0C7 12 11 11 12 6z`,
  heat_store: "M4 5c0-4 16-4 16 0v14c0 4-16 4-16 0zM4 5c0 4 16 4 16 0",
  heat_load: "M12 1v7M4.5 8h15L12 21zM9.5 12h5",
  grid: `${BOX}M2 12L12 2l10 10-10 10zM2 2l20 20M22 2L2 22`,
  good: `${RING}M7.5 12.5l3 3 6-7`,
  warning: "M12 2.5L22.5 21h-21zM12 9.5v5M12 17.8v.1",
  critical: "M7.7 1.7h8.6l6 6v8.6l-6 6H7.7l-6-6V7.7zM12 7v6M12 16.8v.1",
  notice: `${RING}M12 11v6M12 7.3v.1`,
  idle: `${RING}M9 9.5a3 3 0 1 1 4.5 2.6c-1 .6-1.5 1.2-1.5 2.2M12 17.5v.1`,
  down: "M5 8l7 8 7-8",
  up: "M5 16l7-8 7 8",
  theme: `${RING}M12 2v20M12 7l4-4M12 12l7.5-7.5M12 17l9.5-9.5M12 22l10-10`,
};
const SVG = "http://www.w3.org/2000/svg";

export function icon(name) {
  const svg = document.createElementNS(SVG, "svg");
  svg.setAttribute("class", "icon");
  svg.setAttribute("viewBox", "0 0 24 24");
  svg.setAttribute("aria-hidden", "true");
  svg.appendChild(document.createElementNS(SVG, "path")).setAttribute("d", PATHS[name]);
  return svg;
}
