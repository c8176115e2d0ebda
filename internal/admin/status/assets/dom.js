// Builds elements and formats figures. Text enters the page only through
// textContent, so nothing that a key or a node says can become markup.

export const byId = (id) => document.getElementById(id);

// el makes an element from "tag.class.class" and either a text or children.
export function el(name, content = []) {
  const [tag, ...classes] = name.split(".");
  const element = document.createElement(tag);
  element.classList.add(...classes.filter(Boolean));
  if (Array.isArray(content)) element.append(...content.filter(Boolean));
  else element.textContent = content;
  return element;
}

// fill replaces an element's children, unless the user is selecting text in it.
export function fill(id, children) {
  const parent = byId(id), selection = getSelection();
  if (selection.isCollapsed || !parent.contains(selection.anchorNode)) parent.replaceChildren(...children.filter(Boolean));
}

export function setText(id, text) {
  // A screen reader would announce even the same text again.
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

export function toned(element, color) {
  if (color) element.style.setProperty("--tone", `var(${color})`);
  return element;
}

function svg(tag, attributes) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  return element;
}

// chart draws values from zero up, the latest at the right. A null leaves a gap.
export function chart(values, top = Math.max(...values)) {
  const last = Math.max(values.length - 1, 1);
  let line = "", area = "";
  values.forEach((value, x) => {
    if (value === null) return;
    const y = (1 - value / (top || 1)).toFixed(3);
    const starts = (values[x - 1] ?? null) === null, ends = (values[x + 1] ?? null) === null;
    line += starts ? `M${x},${y}h0` : `L${x},${y}`;
    area += `${starts ? `M${x},1` : ""}L${x},${y}${ends ? "V1Z" : ""}`;
  });
  const picture = svg("svg", { class: "chart", viewBox: `0 0 ${last} 1`, preserveAspectRatio: "none", "aria-hidden": true });
  picture.append(svg("path", { class: "area", d: area }), svg("path", { d: line }));
  return picture;
}

const formatter = (options) => new Intl.NumberFormat("en", options).format;
const twoDigits = formatter({ maximumSignificantDigits: 2 });
const compact = formatter({ notation: "compact", maximumSignificantDigits: 3 });

export const count = formatter({ maximumFractionDigits: 0 });
export const rate = (n) => (n < 10 ? twoDigits(n) : n < 1e4 ? count(n) : compact(n));
export const percent = (ratio) => (ratio == null ? "–" : `${(ratio * 100).toFixed(1)}%`);
export const millis = (ms) => (ms == null ? "–" : ms < 1000 ? `${rate(ms)} ms` : `${twoDigits(ms / 1000)} s`);
export const bytes = (n) => (n < 2 ** 20 ? `${rate(n / 2 ** 10)} KiB` : `${rate(n / 2 ** 20)} MiB`);
export const plural = (n, noun) => `${count(n)} ${noun}${Number(n) === 1 ? "" : "s"}`;
export const clock = (time) => new Date(time).toLocaleTimeString("en-GB");

export function elapsed(from, to) {
  const seconds = Math.max(0, new Date(to) - new Date(from)) / 1000;
  const [unit, size] = [["d", 86400], ["h", 3600], ["min", 60]].find(([, size]) => seconds >= 2 * size) ?? ["s", 1];
  return `${Math.floor(seconds / size)} ${unit}`;
}
