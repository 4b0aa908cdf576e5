// Text reaches the page only as text nodes, so a name can never become markup.

export const byId = (id) => document.getElementById(id);

/** `make("p.note", {title: "x"}, "words", child)`; the properties are optional. */
export function make(selector, ...rest) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag);
  element.classList.add(...classes);
  if (rest[0]?.constructor === Object) Object.assign(element, rest.shift());
  element.append(...rest.filter((child) => child != null && child !== false));
  return element;
}

/** Leaves equal text alone, so that a selection survives the next cycle. */
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

export function setTone(element, tone) {
  if (!tone) delete element.dataset.tone;
  else if (element.dataset.tone !== tone) element.dataset.tone = tone;
}

export function toned(tone, element) {
  setTone(element, tone);
  return element;
}

const shown = new WeakMap();

/** Rebuilds the children only when `facts` have changed, so that a button is not replaced under the pointer. */
export function fill(element, facts, children) {
  const key = JSON.stringify(facts);
  if (shown.get(element) === key) return;
  shown.set(element, key);
  element.replaceChildren(...children().filter(Boolean));
}

export function figure(label, value, tone) {
  return toned(tone, make("div", make("dt", label), make("dd", value)));
}
