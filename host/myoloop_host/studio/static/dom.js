// Builds elements. Text always goes in as text, never as markup.

export const byId = (id) => document.getElementById(id);

function furnish(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element[name] = value;
    else if (name === "style") Object.assign(element.style, value);
    else if (value === true) element.setAttribute(name, "");
    else if (value !== false && value != null) element.setAttribute(name, value);
  }
  element.append(...present(children));
  return element;
}

const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);

export const html = (tag, attributes = {}, ...children) =>
  furnish(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  furnish(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

const shown = new WeakMap();

// Rebuilds an element's children if `data` has changed. A control with an id keeps the focus.
export function redraw(element, data, build) {
  const key = JSON.stringify(data);
  if (shown.get(element) === key) return;
  shown.set(element, key);
  const focused = element.contains(document.activeElement) && document.activeElement.id;
  element.replaceChildren(...present([build()]));
  if (focused) byId(focused)?.focus({ preventScroll: true });
}

// Leaves equal text alone, so that a screen reader does not repeat it.
export function setText(id, text) {
  const element = byId(id);
  if (element.textContent !== text) element.textContent = text;
}

export function setMeter(id, share) {
  byId(id).setAttribute("aria-valuenow", Math.round(100 * share));
  byId(id).firstElementChild.style.transform = `scaleX(${share})`;
}

export const button = (id, label, onclick, attributes = {}) =>
  html("button", { id, type: "button", onclick, ...attributes }, label);

const MARKS = { good: "✓", warn: "!", bad: "✗", plain: "i" };

// A message whose tone shows in its mark as well as in its colour.
export const callout = (tone, title, ...body) =>
  html(
    "div",
    { class: `callout ${tone}` },
    html("span", { class: "mark", "aria-hidden": "true" }, MARKS[tone]),
    html(
      "div",
      {},
      title && html("strong", {}, title),
      present(body).map((part) => (typeof part === "string" ? html("p", {}, part) : part)),
    ),
  );

export const percent = (share) => `${Math.floor(100 * share + 1e-6)}%`;
export const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;
export const listed = (words) => new Intl.ListFormat("en-GB").format(words.map(String));
export const quoted = (name) => `“${name}”`;
export const sentence = (text) => text[0].toUpperCase() + text.slice(1).replace(/\.?$/, ".");

export function duration(seconds) {
  const [minutes, rest] = [Math.floor(Math.round(seconds) / 60), Math.round(seconds) % 60];
  return [minutes && `${minutes} min`, (rest || !minutes) && `${rest} s`].filter(Boolean).join(" ");
}

export const dated = (unixSeconds) =>
  new Date(1000 * unixSeconds).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
