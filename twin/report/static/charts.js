// From the data of twin/report/charts.py to Plotly figures. Times are seconds on the twin's wall clock, read as UTC.
"use strict";

const charts = (() => {
  // Beyond this many epochs in view, marks would merge and drawing would drag, so they are pooled.
  const MOST_EPOCHS = 1500;
  const POOLS = 200;
  const DAY = 86400;
  // A score far beyond the threshold is drawn at this height, so that the threshold stays readable.
  const HIGHEST_SCORE = 3;

  const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
  const stamp = (time) => (time === null ? null : new Date(time * 1000).toISOString().slice(0, -1));
  const figures = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });
  const whole = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
  const number = (value) => (Math.abs(value) < 100 ? figures : whole).format(value);
  const dates = new Intl.DateTimeFormat("en-GB", { timeZone: "UTC", day: "numeric", month: "short", year: "numeric" });
  const date = (time) => dates.format(time * 1000);
  const moment = (time, epoch) => `${date(time)}, ${stamp(time).slice(11, epoch % 60 ? 19 : 16)}`;
  // Plotly reads some markup in its labels.
  const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;");
  const mean = (values) => values.reduce((sum, value) => sum + value, 0) / values.length;
  const pick = (values, rows) => rows.map((row) => (row === null ? null : values[row]));

  function axis(more) {
    const lines = { gridcolor: colour("grid"), linecolor: colour("rule"), zeroline: false };
    return { ...lines, layer: "below traces", fixedrange: true, automargin: true, ticklabelstandoff: 5, ...more };
  }

  function layout(xaxis, yaxis, more) {
    return {
      font: { family: colour("font"), size: 11, color: colour("muted") },
      margin: { l: 44, r: 8, t: 8, b: 24 },
      paper_bgcolor: "rgba(0,0,0,0)",
      plot_bgcolor: "rgba(0,0,0,0)",
      showlegend: false,
      dragmode: false,
      hovermode: "x",
      hoverlabel: {
        align: "left",
        bgcolor: colour("card"),
        bordercolor: colour("rule"),
        font: { family: colour("font"), size: 12, color: colour("ink") },
      },
      xaxis: axis({ showgrid: false, showline: true, ticks: "outside", ticklen: 3, tickcolor: colour("rule"), tickangle: 0, ...xaxis }),
      yaxis: axis({ showline: false, nticks: 5, exponentformat: "SI", ...yaxis }),
      ...more,
    };
  }

  const titled = (text) => ({ text: plain(text), standoff: 6, font: { size: 11 } });

  function timeAxis({ from, to, width }) {
    const tickformatstops = [
      { dtickrange: [null, 59999], value: "%H:%M:%S" },
      { dtickrange: [60000, DAY * 1000 - 1], value: "%H:%M\n%-d %b" },
      { dtickrange: [DAY * 1000, DAY * 27000], value: "%-d %b" },
      { dtickrange: [DAY * 27000, null], value: "%b %Y" },
    ];
    return { type: "date", range: [stamp(from), stamp(to)], nticks: Math.max(4, Math.floor(width / 85)), tickformatstops };
  }

  function line(x, y, tone, more) {
    return { x, y, mode: "lines", hoverinfo: "skip", line: { color: colour(tone), width: 1.6 }, ...more };
  }

  function marks(name, x, y, tone, symbol, size, more) {
    return { name, x, y, mode: "markers", hoverinfo: "skip", cliponaxis: false, marker: { color: colour(tone), symbol, size }, ...more };
  }

  const told = (text) => ({ text, hoverinfo: "text" });

  // Each outline is a list of [time, lower, upper].
  function band(name, outlines, tone) {
    const points = outlines.flatMap((outline) => [
      ...outline.map(([time, , upper]) => [time, upper]),
      ...outline.map(([time, lower]) => [time, lower]).reverse(),
      [null, null],
    ]);
    const [x, y] = [points.map(([time]) => stamp(time)), points.map(([, value]) => value)];
    return line(x, y, tone, { name, fill: "toself", fillcolor: colour(tone), line: { width: 0 } });
  }

  function level(y, tone, dash) {
    const look = { color: colour(tone), width: 1, dash };
    return { type: "line", xref: "paper", x0: 0, x1: 1, y0: y, y1: y, line: look };
  }

  function levelLabel(y, text) {
    const place = { xref: "paper", x: 0, xanchor: "left", y, yanchor: "bottom" };
    return { ...place, text, showarrow: false, font: { size: 10, color: colour("muted") } };
  }

  function episodes(data, { from, to, width }) {
    const thinnest = (2 * (to - from)) / width;
    return data.episodes.flatMap(([began, ended]) => {
      if (began > to || (ended ?? to) < from) return [];
      const [x0, x1] = [Math.max(began, from), Math.min(Math.max(ended ?? to, began + thinnest), to)].map(stamp);
      const place = { x0, x1, yref: "paper", y1: 1, layer: "below" };
      return [
        { ...place, type: "rect", y0: 0, fillcolor: colour("episode"), line: { width: 0 } },
        { ...place, type: "line", y0: 1, line: { color: colour("warn"), width: 2 } },
      ];
    });
  }

  function rowsIn(data, { from, to }) {
    return [...data.time.keys()].filter((row) => data.time[row] >= from && data.time[row] <= to);
  }

  function split(rows, apart) {
    const parts = [];
    rows.forEach((row, index) => (index && !apart(rows[index - 1], row) ? parts.at(-1).push(row) : parts.push([row])));
    return parts;
  }

  // Stretches with no gap in time: nothing is drawn across a night, an outage or a change of the clocks.
  function runs(data, rows, longest = 1.5 * data.epoch) {
    return split(rows, (before, row) => data.time[row] < data.time[before] || data.time[row] - data.time[before] > longest);
  }

  // Whole days where that is possible, so that the daily rhythm does not beat against the pools.
  function pools(data, rows, { from, to }) {
    const even = (to - from) / POOLS;
    const size = even > DAY / 6 ? Math.ceil(even / DAY) * DAY : even;
    return split(rows, (before, row) => Math.floor(data.time[before] / size) !== Math.floor(data.time[row] / size));
  }

  // The rows of a line, in stretches. Of each pool only the row that `choose` returns is kept.
  function thinned(data, view, choose) {
    const rows = rowsIn(data, view);
    if (rows.length <= MOST_EPOCHS / 3) return runs(data, rows);
    return runs(data, pools(data, rows, view).map(choose), Math.max((view.to - view.from) / 20, 2 * DAY));
  }

  const joined = (stretches) => stretches.flatMap((rows) => [...rows, null]);

  function pooledForecast(data, rows, view) {
    const groups = pools(data, rows.filter((row) => data.side[row] !== null), view);
    const [times, expected, observed] = ["time", "expected", "observed"].map((name) => groups.map((group) => mean(pick(data[name], group))));
    const text = groups.map((group, index) => {
      const inside = group.filter((row) => data.side[row] === 0).length;
      return [
        `<b>From ${moment(data.time[group[0]], data.epoch)}</b>`,
        `Observed ${number(observed[index])}${data.unit} on average`,
        `Expected ${number(expected[index])}${data.unit} on average`,
        `${inside} of ${group.length} inside their interval`,
      ].join("<br>");
    });
    const x = times.map(stamp);
    return [line(x, expected, "accent", { name: "forecast" }), marks("observed", x, observed, "ink", "circle", view.width < 500 ? 3 : 4.5, told(text))];
  }

  function epochText(data, row) {
    const show = (name) => `${number(data[name][row])}${data.unit}`;
    const verdict = { "-1": "below its interval", 0: "inside", 1: "above its interval", null: "not scored" }[data.side[row]];
    const lines = [`<b>Epoch from ${moment(data.time[row], data.epoch)}</b>`];
    if (data.observed[row] !== null) lines.push(`Observed ${show("observed")}, ${verdict}`);
    if (data.median[row] !== null) lines.push(`Expected ${show("expected")}, median ${show("median")}`, `${data.level} interval ${number(data.lower[row])} to ${show("upper")}`);
    if (data.mean[row] !== null && data.mean[row] !== data.expected[row]) lines.push(`The simulation alone: ${show("mean")}`);
    return lines.join("<br>");
  }

  // The corners of a stretch of epochs, each as wide as it lasts: [time, ...the values of these columns].
  function corners(data, stretch, ...columns) {
    return stretch.flatMap((row, index) => {
      const end = index + 1 < stretch.length ? data.time[stretch[index + 1]] : data.time[row] + data.epoch;
      return [data.time[row], end].map((time) => [time, ...columns.map((column) => column[row])]);
    });
  }

  // Each forecast is a block as wide as its epoch, and the value observed in that epoch is a mark in its middle.
  function epochForecast(data, rows, view) {
    const stretches = runs(data, rows.filter((row) => data.lower[row] !== null));
    const steps = (stretch) => corners(data, stretch, data.lower, data.upper, data.expected);
    const outlines = stretches.map(steps);
    const centres = outlines.flatMap((outline) => [...outline, [null, null, null, null]]);
    const middles = (chosen) => chosen.map((row) => stamp(data.time[row] + data.epoch / 2));
    const size = Math.min(Math.max((0.7 * view.width * data.epoch) / (view.to - view.from), 3), 6);
    const observed = (name, wanted, ...look) => {
      const chosen = rows.filter((row) => data.observed[row] !== null && wanted(data.side[row]));
      return marks(name, middles(chosen), pick(data.observed, chosen), ...look);
    };
    const heights = rows.map((row) => data.observed[row] ?? data.expected[row]);
    return [
      band("interval", outlines, "band"),
      band("next", data.next ? [steps([data.time.length - 1])] : [], "next"),
      line(centres.map(([time]) => stamp(time)), centres.map((point) => point[3]), "accent", { name: "forecast" }),
      observed("inside", (side) => side === 0, "ink", "circle", size),
      observed("outside", (side) => side, "miss", "diamond", size + 2.5),
      observed("unscored", (side) => side === null, "muted", "circle-open", size + 1),
      marks("details", middles(rows), heights, "ink", "circle", 1, { opacity: 0, ...told(rows.map((row) => epochText(data, row))) }),
    ];
  }

  function forecast(data, view) {
    const rows = rowsIn(data, view);
    const averaged = rows.length > MOST_EPOCHS && rows.some((row) => data.side[row] !== null);
    const traces = (averaged ? pooledForecast : epochForecast)(data, rows, view);
    const values = traces.flatMap((trace) => trace.y).filter((value) => value !== null);
    const [lowest, highest] = values.reduce(([low, high], value) => [Math.min(low, value), Math.max(high, value)], [Infinity, -Infinity]);
    // A limit that is far away would flatten all else.
    const reach = highest - lowest;
    const limits = averaged ? [] : data.limits.filter((limit) => limit > lowest - reach && limit < highest + reach);
    const annotations = limits.map((limit) => levelLabel(limit, `limit ${number(limit)}${data.unit}`));
    if (data.next) {
      const place = { xref: "paper", x: 1, xanchor: "right", yref: "paper", y: 1, yanchor: "bottom" };
      annotations.push({ ...place, text: "next ▾", showarrow: false, borderpad: 0, font: { color: colour("accent") } });
    }
    const shapes = [...episodes(data, view), ...limits.map((limit) => level(limit, "muted", "dash"))];
    const yaxis = { ticksuffix: data.unit, nticks: 6, rangemode: lowest <= reach ? "tozero" : "normal" };
    return { averaged, traces, layout: layout(timeAxis(view), yaxis, { shapes, annotations, margin: { l: 44, r: 8, t: 18, b: 24 } }) };
  }

  function stairs(name, data, stretches, values, tone) {
    const points = stretches.flatMap((stretch) => [...corners(data, stretch, values), [null, null]]);
    return line(points.map(([time]) => stamp(time)), points.map(([, value]) => value), tone, { name, line: { color: colour(tone), width: 1.6, simplify: false } });
  }

  const middlesOf = (times, epoch) => times.map((time) => stamp(time + epoch / 2));
  const titleOf = (time, epoch) => `<b>Epoch from ${moment(time, epoch)}</b>`;

  // The charts of a day have the same margins, so that an hour is at the same place in each.
  function dayLayout(data, { width }, yaxis, { shapes = [], annotations = [], top = 8 } = {}) {
    const now = { type: "line", x0: stamp(data.now), x1: stamp(data.now), yref: "paper", y0: 0, y1: 1, line: { color: colour("accent"), width: 1, dash: "dot" } };
    const more = { shapes: [...shapes, now], annotations, margin: { l: 56, r: 22, t: top, b: 24 } };
    const xaxis = timeAxis({ from: data.from, to: data.to, width });
    if (data.to - data.from <= DAY + 3600) xaxis.tickformatstops[1].value = "%H:%M";
    return layout(xaxis, yaxis, more);
  }

  function outlook(data, view) {
    const { seen, epoch, unit } = data;
    const stretches = runs(data, [...data.time.keys()]);
    const forecasts = data.time.map((time, row) =>
      [
        titleOf(time, epoch),
        `Expected ${number(data.expected[row])}${unit}, median ${number(data.median[row])}${unit}`,
        `${data.level} interval ${number(data.lower[row])} to ${number(data.upper[row])}${unit}`,
        ...data.notes[row],
      ].join("<br>"),
    );
    const observations = seen.time.map((time, row) => `${titleOf(time, epoch)}<br>Observed ${number(seen.value[row])}${unit}`);
    const size = Math.min(Math.max((0.7 * view.width * epoch) / (data.to - data.from), 3), 6);
    const traces = [
      band("interval", stretches.map((stretch) => corners(data, stretch, data.lower, data.upper)), "band"),
      stairs("forecast", data, stretches, data.expected, "accent"),
      marks("observed", middlesOf(seen.time, epoch), seen.value, "ink", "circle", size, told(observations)),
      marks("details", middlesOf(data.time, epoch), data.expected, "ink", "circle", 1, { opacity: 0, ...told(forecasts) }),
    ];
    const values = [...seen.value, ...data.lower, ...data.upper];
    const [lowest, highest] = [Math.min(...values), Math.max(...values)];
    // A limit that is far away would flatten all else.
    const reach = 3 * (highest - lowest) || Infinity;
    const bounds = data.marks.filter(([, value]) => value > lowest - reach && value < highest + reach);
    const shapes = bounds.map(([name, value]) => (name === "target" ? level(value, "muted", "dot") : level(value, "miss", "dash")));
    // The two are at opposite ends, since they may be close.
    const annotations = bounds.map(([name, value]) => ({
      ...levelLabel(value, `${name} ${number(value)}${unit}`),
      ...(name === "target" ? { x: 1, xanchor: "right" } : {}),
    }));
    if (data.now >= data.from && data.now <= data.to) {
      const place = { x: stamp(data.now), yref: "paper", y: 1, yanchor: "bottom" };
      annotations.push({ ...place, text: data.made, showarrow: false, borderpad: 0, font: { color: colour("accent") } });
    }
    const yaxis = { ticksuffix: unit, nticks: 6, rangemode: lowest >= 0 && lowest <= highest - lowest ? "tozero" : "normal" };
    return { traces, layout: dayLayout(data, view, yaxis, { shapes, annotations, top: 18 }) };
  }

  function staff(data, view) {
    const { planned, needed } = data;
    const rows = rowsIn(data, { from: data.from - data.epoch / 2, to: data.to - data.epoch / 2 });
    const outlines = (chosen, ...columns) => runs(data, chosen).map((stretch) => corners(data, stretch, ...columns));
    const known = rows.filter((row) => needed[row] !== null);
    const text = rows.map((row) => {
      const gap = needed[row] > planned[row] ? `, so ${needed[row] - planned[row]} short` : "";
      return `${titleOf(data.time[row], data.epoch)}<br>Planned ${planned[row]}<br>${needed[row] === null ? "No number will do" : `Needed ${needed[row]}${gap}`}`;
    });
    const traces = [
      band("planned", outlines(rows, planned.map(() => 0), planned), "rule"),
      band("short", outlines(known.filter((row) => needed[row] > planned[row]), planned, needed), "miss"),
      stairs("needed", data, runs(data, known), needed, "ink"),
      marks("details", middlesOf(pick(data.time, rows), data.epoch), pick(planned, rows), "ink", "circle", 1, { opacity: 0, ...told(text) }),
    ];
    const most = Math.max(1, ...planned, ...needed);
    return { traces, layout: dayLayout(data, view, { range: [0, 1.1 * most], nticks: 4, ...(most < 4 ? { dtick: 1 } : {}) }) };
  }

  function leads(data) {
    const trace = (name, values, tone, symbol, dash) => {
      const text = values.map((value) => (value === null ? "" : `${name}: ${number(value)}${data.unit}`));
      const look = { mode: "lines+markers", line: { color: colour(tone), width: 1.6, dash } };
      return marks(name, data.ahead, values, tone, symbol, 7, { ...look, ...told(text) });
    };
    const traces = [
      trace("Baseline", data.baseline, "muted", "circle-open", "dash"),
      trace("Plain", data.plain, "ink", "circle", "dot"),
      trace("Published", data.published, "accent", "circle", "solid"),
    ];
    const yaxis = { ticksuffix: data.unit.replace("points", "pt"), rangemode: "tozero" };
    return { traces, layout: layout({ type: "category", title: titled("Ahead") }, yaxis) };
  }

  function bias(data, view) {
    const stretches = thinned(data, view, (pool) => pool.at(-1));
    const rows = joined(stretches);
    const outlines = stretches.map((stretch) => stretch.map((row) => [data.time[row], data.lower[row], data.upper[row]]));
    const text = rows.map((row) => {
      if (row === null) return "";
      const [estimate, lower, upper] = ["estimate", "lower", "upper"].map((name) => number(data[name][row]));
      return `<b>${moment(data.time[row], data.epoch)}</b><br>${estimate}${data.unit} (${lower} to ${upper})`;
    });
    const estimate = line(pick(data.time, rows).map(stamp), pick(data.estimate, rows), "accent", { name: "bias", ...told(text) });
    const yaxis = { ticksuffix: data.unit.replace("points", "pt"), rangemode: "tozero", zeroline: true, zerolinecolor: colour("ink") };
    return { traces: [band("interval", outlines, "band"), lonely(estimate, stretches)], layout: layout(timeAxis(view), yaxis) };
  }

  // A stretch of one row makes no line, so it gets a mark.
  function lonely(trace, stretches) {
    if (stretches.every((stretch) => stretch.length > 1)) return trace;
    const size = stretches.flatMap((stretch) => [...stretch.map(() => (stretch.length > 1 ? 0 : 4)), 0]);
    return { ...trace, mode: "lines+markers", marker: { size, opacity: 1, line: { width: 0 } } };
  }

  const RETRAININGS = {
    retraining_rejected: ["Retrained; kept version", "muted", "circle-open", 6],
    retraining_promoted: ["New version", "good", "triangle-up", 9],
    retraining_failed: ["Retraining failed; kept version", "bad", "square", 7],
    rolled_back: ["Rolled back to version", "ink", "triangle-left", 9],
  };

  function drift(data, view) {
    const stretches = thinned(data, view, (pool) => pool.reduce((best, row) => (data.score[row] > data.score[best] ? row : best)));
    const rows = joined(stretches);
    const scores = pick(data.score, rows).map((score) => score && Math.min(score, HIGHEST_SCORE));
    const top = 1.1 * Math.max(1.25, ...scores);
    const text = rows.map((row) => (row === null ? "" : `<b>${moment(data.time[row], data.epoch)}</b><br>Score ${data.score[row].toFixed(2)}`));
    const shown = data.marks.filter(({ time }) => time >= view.from && time <= view.to);
    const place = ({ time }) => Math.round(((time - view.from) / (view.to - view.from)) * (view.width / 4));
    const crowded = shown.length > view.width / 12;
    const retrainings = Object.entries(RETRAININGS).map(([kind, [words, tone, symbol, size]]) => {
      // Of marks that would cover each other, the last is drawn.
      const chosen = [...new Map(shown.filter((mark) => mark.kind === kind).map((mark) => [place(mark), mark])).values()];
      const labels = told(chosen.map(({ version }) => `${words} ${version}`));
      const x = chosen.map(({ time }) => stamp(time));
      return marks(kind, x, x.map(() => -0.08 * top), tone, symbol, crowded ? size / 2 : size, labels);
    });
    const score = line(pick(data.time, rows).map(stamp), scores, "accent", { name: "score", ...told(text) });
    const ticks = { tickvals: [0, 1, 2, HIGHEST_SCORE], ticktext: ["0", "alarm 1", "2", `${HIGHEST_SCORE}+`] };
    const more = { shapes: [...episodes(data, view), level(1, "warn", "dash")] };
    const yaxis = { range: [(shown.length ? -0.17 : -0.02) * top, top], ...ticks };
    return { traces: [lonely(score, stretches), ...retrainings], layout: layout(timeAxis(view), yaxis, more) };
  }

  function fit(data) {
    const text = data.x.map((x, row) => `<b>${plain(data.x_title)}: ${number(x)}</b><br>Model ${number(data.model[row])}<br>Recent data ${number(data.recent[row])}`);
    const yaxis = { title: titled(data.y_title), rangemode: "tozero", tickformat: data.y_title.startsWith("Share") ? "~%" : "" };
    return {
      traces: [line(data.x, data.model, "accent", { name: "model" }), marks("recent", data.x, data.recent, "ink", "circle", 3.5, told(text))],
      layout: layout({ title: titled(data.x_title) }, yaxis),
    };
  }

  function estimates(name, data, { value, margin }, unit, ...look) {
    const text = value.map((each, row) => `${name}: ${number(each)}${unit}${margin[row] === null ? "" : ` ± ${number(margin[row])}`}`);
    const error_y = { array: margin, color: colour(look[0]), thickness: 1, width: 0, visible: name === "Twin" };
    return marks(name, data.x, value, ...look, { error_y, ...told(text) });
  }

  const forecastAxis = (data) => ({ title: titled("Expected"), ticksuffix: data.unit, hoverformat: ".3r" });

  function coverage(data) {
    const traces = [estimates("Twin", data, data.twin, "%", "accent", "circle", 8)];
    if (data.baseline) traces.unshift(estimates("Baseline", data, data.baseline, "%", "muted", "circle-open", 7));
    const lowest = Math.min(data.level - 15, ...traces.flatMap((trace) => trace.y.map((y, row) => y - trace.error_y.array[row] - 2)));
    const yaxis = { ticksuffix: "%", range: [Math.max(lowest, -2), 101] };
    return { traces, layout: layout(forecastAxis(data), yaxis, { shapes: [level(data.level, "muted", "dash")] }) };
  }

  function reliability(data) {
    const values = [...data.x, ...data.observed.value];
    const ends = [Math.min(...values), Math.max(...values)];
    const diagonal = line(ends, ends, "muted", { name: "no bias", line: { color: colour("muted"), width: 1, dash: "dash" } });
    return {
      traces: [diagonal, estimates("Twin", data, data.observed, data.unit, "accent", "circle", 8)],
      layout: layout(forecastAxis(data), { ticksuffix: data.unit }),
    };
  }

  return { date, kinds: { forecast, outlook, staff, leads, bias, drift, fit, coverage, reliability } };
})();
