// Keeps the status page up to date. The daemon renders it anew, and only what differs is changed.
"use strict";

(() => {
  const PAUSE = 2000;
  const PATIENCE = 15000;
  const offline = document.getElementById("offline");
  const pulse = document.getElementById("pulse");
  let heard = new Date();
  let timer;

  // A plot belongs to Plotly, and whether a <details> is open belongs to the reader.
  function mend(old, fresh) {
    if (old.nodeName !== fresh.nodeName || old.classList?.contains("plot") !== fresh.classList?.contains("plot")) {
      old.replaceWith(fresh);
    } else if (old.nodeType !== Node.ELEMENT_NODE) {
      if (old.nodeValue !== fresh.nodeValue) old.nodeValue = fresh.nodeValue;
    } else if (!old.classList.contains("plot")) {
      mendAttributes(old, fresh);
      const [olds, freshes] = [[...old.childNodes], [...fresh.childNodes]];
      freshes.forEach((child, index) => (index < olds.length ? mend(olds[index], child) : old.append(child)));
      olds.slice(freshes.length).forEach((child) => child.remove());
    }
  }

  function mendAttributes(old, fresh) {
    for (const name of old.getAttributeNames()) {
      if (name !== "open" && !fresh.hasAttribute(name)) old.removeAttribute(name);
    }
    for (const { name, value } of fresh.attributes) {
      if (old.getAttribute(name) !== value) old.setAttribute(name, value);
    }
  }

  const scriptsOf = (source) => [...source.querySelectorAll("script[src]")].map((each) => each.getAttribute("src")).join();

  function take(fresh) {
    if (scriptsOf(fresh) !== scriptsOf(document)) return location.reload(); // The daemon was upgraded.
    const plots = [...document.querySelectorAll(".plot")];
    document.title = fresh.title;
    mend(document.querySelector("main"), fresh.querySelector("main"));
    mend(document.getElementById("json"), fresh.getElementById("json"));
    plots.filter((plot) => !plot.isConnected).forEach((plot) => Plotly.purge(plot));
    page.drawAll();
  }

  async function refresh() {
    const query = location.search;
    try {
      // Built from its parts, because fetch refuses an address that holds a login.
      const response = await fetch(location.origin + location.pathname + query, { signal: AbortSignal.timeout(PATIENCE) });
      if (!response.ok) throw new Error(`HTTP ${response.status}`);
      const fresh = new DOMParser().parseFromString(await response.text(), "text/html");
      if (query === location.search) take(fresh);
      heard = new Date();
      offline.hidden = true;
      pulse.textContent = "Live";
    } catch {
      offline.querySelector("span").textContent =
        `The daemon has not answered since ${heard.toLocaleString()}. What is shown is from then. Trying again.`;
      offline.hidden = false;
      pulse.textContent = "Offline";
      document.title = "Offline · twin";
    }
    clearTimeout(timer);
    timer = setTimeout(refresh, document.hidden ? 10 * PAUSE : PAUSE);
  }

  document.addEventListener("visibilitychange", () => document.hidden || refresh());
  document.addEventListener("click", (event) => {
    const link = event.target.closest("a[data-in-place]");
    if (!link || event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    history.replaceState(null, "", link.href);
    refresh();
  });
  pulse.textContent = "Live";
  timer = setTimeout(refresh, PAUSE);
})();
