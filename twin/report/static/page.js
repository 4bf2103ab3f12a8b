// Draws every chart of a page, and again when its data, period, width or colours change.
"use strict";

const page = (() => {
  const dark = matchMedia("screen and (prefers-color-scheme: dark)");
  const drawn = new WeakMap();
  const chosen = new WeakMap();
  const CLOSE_EPOCHS = innerWidth < 700 ? 48 : 336;
  let round = 0;

  // The report's reader chooses a period; the status page comes with its own.
  function periodOf(holder) {
    if (chosen.has(holder)) return chosen.get(holder);
    const { from, to } = holder.dataset;
    return { from: Number(from), to: Number(to) };
  }

  function draw(chart) {
    const plot = chart.querySelector(".plot");
    const source = chart.querySelector("script").textContent;
    const holder = chart.closest("[data-period]");
    const view = { width: chart.clientWidth, ...(holder ? periodOf(holder) : {}) };
    const look = JSON.stringify([view, dark.matches]);
    const before = drawn.get(plot);
    if (before?.source === source && before.look === look) return false;
    const data = before?.source === source ? before.data : JSON.parse(source);
    drawn.set(plot, { source, look, data });
    const { traces, layout, averaged } = charts.kinds[data.kind](data, view);
    chart.parentElement.toggleAttribute("data-averaged", Boolean(averaged));
    Plotly.react(plot, traces, { ...layout, width: view.width, height: chart.clientHeight }, { displayModeBar: false });
    if (!before && holder?.dataset.epoch) {
      plot.on("plotly_click", ({ points }) => show(holder, Date.parse(`${points[0].data.x[points[0].pointIndex]}Z`) / 1000));
    }
    return true;
  }

  // Those in sight come first, and the page answers between any two.
  async function drawAll() {
    const own = ++round;
    const distance = (chart) => Math.abs(chart.getBoundingClientRect().top - innerHeight / 2);
    const all = [...document.querySelectorAll(".chart")].sort((one, other) => distance(one) - distance(other));
    document.body.removeAttribute("data-drawn");
    for (const chart of all) {
      if (chart.isConnected && draw(chart)) await new Promise((resume) => setTimeout(resume));
      if (own !== round) return;
    }
    document.body.toggleAttribute("data-drawn", true);
  }

  function choose(holder, middle, wanted) {
    const [first, last] = [Number(holder.dataset.from), Number(holder.dataset.to)];
    const span = Math.min(wanted, last - first);
    const from = Math.min(Math.max(middle - span / 2, first), last - span);
    chosen.set(holder, { from, to: from + span });
    holder.querySelector("[data-caption]").textContent = [...new Set([from, from + span].map(charts.date))].join(" to ");
    for (const button of holder.querySelectorAll("[data-span]")) {
      button.setAttribute("aria-current", Math.min(Number(button.dataset.span), last - first) === span);
    }
    holder.querySelector("[data-step='-1']").disabled = from <= first;
    holder.querySelector("[data-step='1']").disabled = from + span >= last;
    drawAll();
  }

  function show(holder, time) {
    const { from, to } = periodOf(holder);
    const close = CLOSE_EPOCHS * holder.dataset.epoch;
    choose(holder, time, Math.min(to - from, close));
  }

  function press(holder, { span, step, show: time }) {
    const { from, to } = periodOf(holder);
    const middle = (from + to) / 2;
    if (span) choose(holder, middle, Number(span));
    if (step) choose(holder, middle + step * (to - from), to - from);
    if (time) {
      show(holder, Number(time));
      holder.scrollIntoView();
    }
  }

  for (const holder of document.querySelectorAll("[data-period][data-epoch]")) {
    holder.closest(".chapter").addEventListener("click", ({ target }) => target.matches("button") && press(holder, target.dataset));
    choose(holder, Number(holder.dataset.to), CLOSE_EPOCHS * holder.dataset.epoch);
  }
  dark.addEventListener("change", drawAll);
  addEventListener("resize", drawAll);
  addEventListener("beforeprint", () => document.querySelectorAll(".chart").forEach(draw));
  drawAll();
  return { drawAll };
})();
