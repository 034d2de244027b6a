// Fits each panel's vertical range and labels to the stretch of time in view.
"use strict";

const LETTER = 6.7; // pixels

function fitRange(panel, start, end) {
  let low = Infinity, high = -Infinity;
  const include = (value) => {
    if (value < low) low = value;
    if (value > high) high = value;
  };
  for (const { name, glyph, data_source: source } of panel.renderers) {
    const column = (key) => source.data[glyph[key].field];
    if (name === "level") column("y").forEach(include);
    if (name !== "fitted") continue;
    const keys = "left" in glyph ? ["left", "right", "bottom", "top"] : ["x", "x", "y", "y"];
    const [left, right, ...sides] = keys.map(column);
    const limit = source.tags[0] ?? Infinity; // beyond it, a band has no bound
    for (let at = 0; at < left.length; at++) {
      if (right[at] < start || left[at] > end) continue;
      for (const side of sides) if (Math.abs(side[at]) <= limit) include(side[at]);
    }
  }
  if (low > high) return;
  const pad = 0.08 * (high - low) || 0.05 * Math.abs(high) || 1;
  panel.y_range.setv({ start: low - pad, end: high + pad });
}

function placeLabels(source, start, end, pixels) {
  const { y, left, right, whole } = source.data, overhanging = source.tags[0];
  const x = [], text = [];
  let taken = start;
  whole.forEach((label, at) => {
    const width = ((label.length * LETTER + 8) * (end - start)) / pixels;
    if (y[at] !== y[at - 1]) taken = start;
    x.push(Math.max(Math.min(left[at], overhanging ? end - width : end), start));
    const inView = right[at] > start && left[at] < end;
    const fits = overhanging ? x[at] >= taken : x[at] + width <= Math.min(right[at], end);
    text.push(inView && fits ? label : "");
    if (text[at]) taken = x[at] + width;
  });
  source.data = { ...source.data, x, text };
}

async function showTimeline(item) {
  const [view] = await Bokeh.embed.embed_item(item, "timeline");
  const panels = view.model.children.map(([panel]) => panel), time = panels[0].x_range;
  const place = document.getElementById("timeline");
  const fit = () => {
    for (const panel of panels) {
      fitRange(panel, time.start, time.end);
      const pixels = place.clientWidth - panel.min_border_left - panel.min_border_right;
      for (const { name, data_source: source } of panel.renderers) {
        if (name === "labels") placeLabels(source, time.start, time.end, pixels);
      }
    }
  };
  // After the tool that moved the range, which sets the vertical ranges too.
  let pending = 0;
  const fitSoon = () => {
    clearTimeout(pending);
    pending = setTimeout(fit);
  };
  time.properties.start.change.connect(fitSoon);
  time.properties.end.change.connect(fitSoon);
  addEventListener("resize", fitSoon);
  fit();
  for (const button of document.querySelectorAll("button[data-start]")) {
    button.hidden = false;
    button.addEventListener("click", () => {
      time.setv({ start: Number(button.dataset.start), end: Number(button.dataset.end) });
      if (button.closest("table")) place.parentElement.scrollIntoView();
    });
  }
}
