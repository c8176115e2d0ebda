// Draws every slot as a cell, in columns from left to right.

const SLOTS = 16384, ROWS = 64, COLUMNS = SLOTS / ROWS, SHARD_COLORS = 8;
const MARGIN = 10; // keeps a mark at the edge in view

export const shardColor = (index) => (index < 0 ? undefined : `--shard-${index % SHARD_COLORS}`);

// ownerOf returns the index of the shard that holds slot, or -1.
export const ownerOf = (report, slot) =>
  report.shards.findIndex((shard) => shard.slots.ranges.some(([first, last]) => first <= slot && slot <= last));

export function slotAt(canvas, { offsetX, offsetY }) {
  const cell = (offset, size, cells) => Math.max(0, Math.min(cells - 1, Math.floor((offset / size) * cells)));
  return cell(offsetX, canvas.clientWidth, COLUMNS) * ROWS + cell(offsetY, canvas.clientHeight, ROWS);
}

export function drawSlots(canvas, report, located) {
  const scale = devicePixelRatio, style = getComputedStyle(canvas), color = (name) => style.getPropertyValue(name);
  const width = (canvas.width = Math.round(canvas.clientWidth * scale));
  const height = (canvas.height = Math.round(canvas.clientHeight * scale));
  const pen = canvas.getContext("2d");
  const x = (column) => Math.round((column * width) / COLUMNS), y = (row) => Math.round((row * height) / ROWS);

  function paint({ ranges }, fill) {
    pen.fillStyle = fill;
    for (const [first, last] of ranges) {
      for (let column = Math.floor(first / ROWS); column * ROWS <= last; column++) {
        const top = Math.max(first - column * ROWS, 0), bottom = Math.min(last - column * ROWS + 1, ROWS);
        pen.fillRect(x(column), y(top), x(column + 1) - x(column), y(bottom) - y(top));
      }
    }
  }

  function mark(slot, radius, fill, outline) {
    const within = (at, size) => Math.max(MARGIN * scale, Math.min(at, size - MARGIN * scale));
    pen.beginPath();
    pen.arc(within(x(Math.floor(slot / ROWS) + 0.5), width), within(y((slot % ROWS) + 0.5), height), radius * scale, 0, 2 * Math.PI);
    Object.assign(pen, { fillStyle: fill, strokeStyle: outline, lineWidth: 2 * scale });
    pen.fill();
    pen.stroke();
  }

  // Failed slots are striped, so that they do not depend on colour alone.
  const alarm = pen.createPattern(stripes(color("--critical"), Math.round(12 * scale)), "repeat");
  report.shards.forEach((shard, i) => paint(shard.slots, shard.primary.unreachable ? alarm : color(shardColor(i))));
  paint(report.uncovered, alarm);

  Object.assign(pen, { fillStyle: color("--card"), globalAlpha: 0.22 });
  for (let column = 4; column < COLUMNS; column += 4) pen.fillRect(x(column), 0, 1, height);
  for (let row = 8; row < ROWS; row += 8) pen.fillRect(0, y(row), width, 1);
  pen.globalAlpha = 1;

  for (const spot of report.hot_slots) mark(spot.slot, 2 + 3 * Math.sqrt(spot.per_second / report.hot_slots[0].per_second), "#fff", "#0002");
  // A single slot is too small to see, so a short uncovered range gets a mark.
  for (const [first, last] of report.uncovered.ranges) if (last - first < ROWS) mark(first, 6, color("--critical"), "#fff");
  for (const { slot } of report.migrations) mark(slot, 7, color("--migrating"), "#1a2030");
  if (located !== undefined) mark(located, MARGIN, "#fff4", color("--text"));
}

function stripes(color, size) {
  const tile = new OffscreenCanvas(size, size), pen = tile.getContext("2d");
  Object.assign(pen, { fillStyle: color, strokeStyle: "#0005", lineWidth: size / 4 });
  pen.fillRect(0, 0, size, size);
  for (const shift of [-size, 0, size]) {
    pen.moveTo(shift - size, 2 * size);
    pen.lineTo(shift + 2 * size, -size);
  }
  pen.stroke();
  return tile;
}
