// Turns a report into the panels of the page.

import { byId, bytes, chart, clock, count, el, elapsed, fill, millis, percent, plural, rate, toned } from "./dom.js";
import { ownerOf, shardColor } from "./slots.js";

const STATE_LEVELS = { up: "ok", connecting: "warning", silent: "warning", suspect: "critical", down: "critical", idle: "" };
const MAX_MIGRATIONS_LISTED = 4;

export function showPanels(report) {
  showFigures(report);
  byId("callers-section").hidden = !report.callers;
  fill("callers", (report.callers ?? []).map(callerRow));
  showLegend(report);
  showNodes(report);
  fillList("events", report.events.map(eventItem), "Nothing has happened yet.");
  fillList("errors", report.traffic.errors.map(errorItem), "No call has failed.");
  fillList("hot-slots", spotItems(report, report.hot_slots), "Too little traffic to tell.");
  fillList("hot-keys", spotItems(report, report.hot_keys ?? []), report.hot_keys ? "" : "Keys are named only with --show-keys.");
  byId("scripts-section").hidden = !report.scripts;
  fill("scripts", (report.scripts ?? []).map(scriptItem));
}

const scriptItem = ({ name, sha1, error }) =>
  el("li", [el("code", name), el("span.quiet", [sha1?.slice(0, 12), error && "its file cannot be loaded"].filter(Boolean).join(" · "))]);

const fillList = (id, items, otherwise) => fill(id, items.length ? items : [el("li.quiet", otherwise)]);

function showFigures({ traffic: { current, history }, inflight_calls, near_cache_bytes, tracking }) {
  const figure = (title, field, format, note, level = "", top = undefined) =>
    el(`div.figure.${level}`, [
      el("h2", title),
      el("p", [el("strong", format(current[field])), el("span.quiet", note)]),
      chart(history.map((second) => second[field]), top),
    ]);
  const near = near_cache_bytes === undefined ? "of keys read" : `near: ${percent(current.near_hit_ratio)}, ${bytes(near_cache_bytes)}`;
  const failing = current.errors_per_second > 0;
  const tracksKeys = tracking?.keys > 0 || history.some((second) => second.reports_per_second > 0);
  fill("figures", [
    figure("Calls a second", "calls_per_second", rate, `${count(inflight_calls)} in flight`),
    figure("Hit ratio", "hit_ratio", percent, near, "", 1),
    figure("Latency", "p99_ms", millis, "99th percentile"),
    figure("Errors a second", "errors_per_second", rate,
      failing ? `${percent(current.errors_per_second / current.calls_per_second)} of calls` : "none now", failing ? "critical" : ""),
    ...(tracksKeys ? [figure("Reports a second", "reports_per_second", rate,
      `${count(tracking.keys)} keys in local caches, ${bytes(tracking.bytes)}`)] : []),
  ]);
}

// numberCell makes a cell whose label stands in for the table's heading on a narrow screen.
function numberCell(label, content) {
  const cell = el("td.number", content);
  cell.dataset.label = label;
  return cell;
}

function callerRow(caller) {
  const idle = caller.calls_per_second === 0;
  const figure = (label, content) => numberCell(label, idle ? [] : content);
  const refusals = Object.entries(caller.refusals_per_second).map(([limit, perSecond]) => `${limit} (${rate(perSecond)}/s)`);
  return el(`tr.caller.${idle ? "idle" : ""}`, [
    el("td", [el("code", caller.name)]),
    numberCell("calls/s", rate(caller.calls_per_second)),
    figure("keys/s", rate(caller.keys_per_second)),
    figure("hits", percent(caller.hit_ratio)),
    figure("p99", millis(caller.p99_ms)),
    figure("read/s", bytes(caller.read_bytes_per_second)),
    figure("written/s", bytes(caller.written_bytes_per_second)),
    numberCell("streams", count(caller.streams)),
    figure("errors/s", [el(caller.errors_per_second > 0 ? "span.alarm.critical" : "span", rate(caller.errors_per_second))]),
    el("td.error", refusals.length ? [el("span.alarm.warning", refusals.join(", "))] : []),
  ]);
}

function showLegend({ shards, uncovered, migrations, migrations_error, hot_slots }) {
  const entry = (swatch, name, note) => el("li", [swatch, name && el("code", `${name} `), el("span.quiet", note)]);
  const unlisted = migrations.length - MAX_MIGRATIONS_LISTED;
  fill("legend", [
    ...shards.map(({ primary, slots }, i) =>
      primary.unreachable
        ? entry(el("i.swatch.critical"), primary.addr, `${plural(slots.count, "slot")} unreachable`)
        : entry(toned(el("i.swatch"), shardColor(i)), primary.addr, plural(slots.count, "slot"))),
    uncovered.count > 0 && entry(el("i.swatch.critical"), "", `${plural(uncovered.count, "slot")} without a primary`),
    hot_slots.length > 0 && entry(el("i.swatch.hot"), "", "hottest"),
    ...migrations.slice(0, MAX_MIGRATIONS_LISTED).map((m) =>
      entry(el("i.swatch.migrating"), `slot ${m.slot}`, `is migrating${m.atomic ? " atomically" : ""} from ${m.from} to ${m.to}`)),
    unlisted > 0 && entry(el("i.swatch.migrating"), "", `and ${count(unlisted)} more`),
    migrations_error && entry(null, "", `Not all migrations can be shown. ${migrations_error}`),
  ]);
}

function showNodes(report) {
  const members = report.shards.flatMap((shard, i) => [shard.primary, ...shard.replicas].map((node) => [node, shardColor(i)]));
  const nodes = [...members, ...report.targets.map((node) => [node])];
  const busiest = Math.max(...nodes.flatMap(([node]) => Math.max(...node.traffic.history)));
  fill("nodes", nodes.map(([node, color]) => nodeRow(node, color, busiest, report.at)));
  byId("idle-note").hidden = !nodes.some(([node]) => node.state === "idle");
}

function nodeRow(node, color, busiest, now) {
  const { traffic, last_error: error } = node, idle = node.state === "idle";
  const figure = (label, content) => numberCell(label, idle ? [] : content);
  const redirects = [traffic.moved && `${count(traffic.moved)} MOVED`, traffic.asked && `${count(traffic.asked)} ASK`].filter(Boolean);
  return el(`tr.${node.role}.${idle ? "idle" : ""}.${node.unreachable ? "sick" : ""}`, [
    el("td", [
      toned(el(node.role === "replica" ? "i.swatch.hollow" : "i.swatch"), color),
      el("code", node.addr),
      node.dials && el("span.quiet", ` via ${node.dials}`),
    ]),
    el("td", node.role),
    el("td", [el(`span.state.${STATE_LEVELS[node.state]}`, node.state)]),
    figure("rate", [el("span", rate(traffic.commands_per_second)), toned(chart(traffic.history, busiest), color)]),
    figure("latency", millis(node.latency_ms || null)),
    figure("queue", node.queue_bytes >= 2 ** 20 ? `${count(node.queue_calls)}, ${bytes(node.queue_bytes)}` : count(node.queue_calls)),
    figure("redirects", redirects.join(", ") || "0"),
    el("td.error", error ? [el(node.unreachable ? "span.alarm.critical" : "span", error.text), el("span.quiet", ` ${elapsed(error.at, now)} ago`)] : []),
  ]);
}

function eventItem({ at, level, text, facts: { node, slots: moved, shards, from, to, cause, ...rest } }) {
  const where = [
    node, moved && plural(moved, "slot"), shards && plural(shards, "shard"), from && `from ${from}`, to && `to ${to}`,
    ...Object.entries(rest).map((fact) => fact.join(" ")),
  ];
  return el("li", [
    el("time.quiet", clock(at)),
    el(`i.swatch.${level}`),
    el("div", [el("p", text), el("p.quiet", [where.filter(Boolean).join(" "), cause].filter(Boolean).join(": "))]),
  ]);
}

const errorItem = (error) => el("li.critical", [el("code", error.reason), chart(error.history), el("span.number", count(error.count))]);

function spotItems(report, spots) {
  return spots.map((spot) => {
    const name = el("code", spot.key ?? `slot ${spot.slot}`), bar = el("span.bar");
    name.title = name.textContent;
    bar.style.setProperty("--share", `${(100 * spot.per_second) / spots[0].per_second}%`);
    const item = el("li", [el("i.swatch"), name, bar, el("span.number", rate(spot.per_second))]);
    return toned(item, shardColor(ownerOf(report, spot.slot)));
  });
}
