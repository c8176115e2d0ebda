// Refreshes the page, and handles the user's input.

import { byId, clock, el, elapsed, fill, setText } from "./dom.js";
import { showPanels } from "./panels.js";
import { drawSlots, ownerOf, slotAt } from "./slots.js";

const POLL_MS = 1000, TIMEOUT_MS = 5000;
const canvas = byId("slots"), keyBox = byId("key");

let report, locatedSlot;

async function get(path) {
  const response = await fetch(path, { signal: AbortSignal.timeout(TIMEOUT_MS) });
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

function showVerdict({ level, text, detail }) {
  byId("verdict").className = level;
  setText("verdict-text", text);
  setText("verdict-detail", detail);
  document.title = level === "ok" ? "slotgate" : `${text} · slotgate`;
}

const redraw = () => report && drawSlots(canvas, report, locatedSlot);

async function refresh() {
  const fresh = await get("status.json").catch(() => null);
  document.querySelector("main").classList.toggle("stale", !fresh);
  if (!fresh) {
    showVerdict({ level: "critical", text: "This server does not answer", detail: report ? `What follows is as of ${clock(report.at)}.` : "" });
    return;
  }
  report = fresh;
  setText("about", `${location.host} · ${report.version} · up ${elapsed(report.started, report.at)}`);
  showVerdict(report.verdict);
  const warnings = (report.warnings ?? []).filter(({ detail }) => detail !== report.verdict.detail).map(({ text, detail }) => `${text}. ${detail}`);
  setText("open", [...(report.open ? [`This server is open: ${report.open.join("; ")}.`] : []), ...warnings].join("\n"));
  showPanels(report);
  await locate();
}

function describe({ key, hash_tag, slot, shard }) {
  const migration = report?.migrations.find((m) => m.slot === slot);
  const words = (text) => el("span", text), name = (text) => el("code", text);
  return [
    name(key),
    words(` is in slot ${slot}`),
    ...(hash_tag ? [words(", by its hash tag "), name(hash_tag)] : []),
    ...(shard ? [words(", on "), name(shard.primary.addr), words(` (${shard.primary.state})`)] : [words(", which has no primary")]),
    ...(shard?.replicas.length ? [words(", copied to "), name(shard.replicas.map((node) => node.addr).join(", "))] : []),
    words(migration ? `. The slot is migrating to ${migration.to}.` : "."),
  ];
}

async function locate() {
  const key = keyBox.value;
  const found = key && (await get(`locate.json?${new URLSearchParams({ key })}`).catch((error) => ({ error })));
  if (key !== keyBox.value) return; // The key has changed since this request.
  locatedSlot = found.slot;
  fill("location", !found ? [] : found.error ? [el("span", `The key cannot be located: ${found.error.message}`)] : describe(found));
  redraw();
}

async function poll() {
  try {
    // A hidden tab does not poll, so the server does not query the nodes for it.
    if (!document.hidden) await refresh();
  } finally {
    setTimeout(poll, POLL_MS);
  }
}

keyBox.addEventListener("input", locate);
canvas.addEventListener("pointerleave", () => setText("pointed", ""));
canvas.addEventListener("pointermove", (event) => {
  const slot = slotAt(canvas, event), shard = report?.shards[ownerOf(report, slot)];
  setText("pointed", `${slot} ${shard ? `is on ${shard.primary.addr}` : "has no primary"}`);
});
new ResizeObserver(redraw).observe(canvas);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", redraw);
poll();
