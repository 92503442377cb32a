// Everything from the server goes into the page as text, never as markup.
"use strict";

const REFRESH_MILLIS = 2000;
const byId = (id) => document.getElementById(id);

function element(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

function size(bytes) {
  const unit = Math.min(5, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  return unit === 0 ? `${bytes} B` : `${(bytes / 1024 ** unit).toFixed(1)} ${"KMGTP"[unit - 1]}iB`;
}

const percent = (part, whole) => `${Math.round((100 * part) / Math.max(1, whole))}%`;
const sum = (nodes, name) => nodes.reduce((total, node) => total + (node.figures[name] ?? 0), 0);
const fromServer = (nodes) => sum(nodes, "read.server.bytes") + sum(nodes, "read.shared.bytes");

function showTiles(nodes) {
  const total = (name) => sum(nodes, name);
  const saved = total("read.local.bytes") + total("read.peer.bytes");
  const read = saved + fromServer(nodes);
  const oldest = Math.max(0, ...nodes.map((node) => sum([node], "log.oldest.seconds")));
  const wasted = total("prefetch.wasted.bytes");
  const fetched = total("prefetch.fetched.bytes");
  const tiles = [
    ["Server traffic saved", percent(saved, read), `${size(saved)} of ${size(read)}`],
    ["Pooled cache", size(total("cache.used.bytes")), `of ${size(total("cache.capacity.bytes"))}`],
    ["Log backlog", size(total("log.used.bytes")), `oldest write ${oldest} s`],
    ["Prefetch waste", percent(wasted, fetched), `${size(wasted)} of ${size(fetched)}`],
    ["Bundle queue", `${total("bundles.waiting")} waiting`, `${total("bundles.admitted")} admitted`],
  ];
  byId("tiles").replaceChildren(...tiles.map(([title, figure, note]) =>
    element("div", "card", title, element("strong", "", figure), element("p", "note", note))));
}

// The areas are stacked by drawing each lower one over the one above it.
function showChart(history) {
  const heights = {
    cache: (sample) => sample.server + sample.peers + sample.cache,
    peers: (sample) => sample.server + sample.peers,
    server: (sample) => sample.server,
  };
  const peak = Math.max(0, ...history.map(heights.cache));
  const step = 1000 / Math.max(1, history.length - 1);
  for (const [source, height] of Object.entries(heights)) {
    const points = history.map((sample, i) => `${i * step},${100 - (100 * height(sample)) / Math.max(1, peak)}`);
    byId("chart").querySelector(`.${source}`).setAttribute("points", ["0,100", ...points, "1000,100"].join(" "));
  }
  byId("peak").textContent = peak === 0 ? "No reads lately" : `${size(peak)}/s`;
  byId("since").textContent = history.length === 0 ? "" : new Date(history[0].atMillis).toLocaleTimeString();
}

function nodeRow(node) {
  const figure = (name) => sum([node], name);
  const cells = [
    node.name,
    node.reachable ? "reachable" : "UNREACHABLE",
    `${size(figure("cache.used.bytes"))} of ${size(figure("cache.capacity.bytes"))}`,
    size(figure("read.local.bytes")),
    size(figure("read.peer.bytes")),
    size(fromServer([node])),
    size(figure("log.used.bytes")),
    size(figure("prefetch.wasted.bytes")),
    `${figure("bundles.admitted")} + ${figure("bundles.waiting")} waiting`,
  ];
  const row = element("tr", node.reachable ? "" : "bad", ...cells.map((cell) => element("td", "", cell)));
  row.title = `${node.id} ${node.host}`;
  return row;
}

function showAlerts(sentences) {
  byId("alerts").replaceChildren(...sentences.map((sentence) => element("li", "card", sentence)));
}

async function refresh() {
  try {
    const reply = await fetch("status.json", { signal: AbortSignal.timeout(5 * REFRESH_MILLIS) });
    const { status, history } = await reply.json();
    const nodes = status.nodes.sort((a, b) =>
      a.reachable - b.reachable || a.name.localeCompare(b.name, "en", { numeric: true }));
    const reachable = nodes.filter((node) => node.reachable).length;
    byId("server").textContent = `${status.source} at ${status.at}, ${reachable} of ${nodes.length} nodes reachable`;
    showAlerts([...status.errors, ...status.warnings]);
    showTiles(nodes);
    showChart(history);
    byId("nodes").replaceChildren(...nodes.map(nodeRow));
  } catch {
    showAlerts(["The server does not answer, so these figures are old."]);
  }
  setTimeout(refresh, REFRESH_MILLIS);
}

refresh();
