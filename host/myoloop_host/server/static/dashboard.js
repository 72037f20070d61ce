// The dashboard is a client of the operator routes. Text only ever enters the page as text nodes.

const REFRESH_MS = 10_000;
const SILENT_S = 2 * 86400;
const ROWS_SHOWN = 200;
const TONES = { accepted: "good", calibrated: "good", kept: "warn", failed: "bad" };
const FAULTS = { flat: "flat", saturated: "saturated", hum: "mains hum" };
const $ = (selector) => document.querySelector(selector);

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children.flat(2).filter((child) => child || child === 0));
  return element;
}
const html = (name, attributes, ...children) => fill(document.createElement(name), attributes, children);
const svg = (name, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", name), attributes, children);
const tag = (text, tone = "") => html("span", { class: `tag ${tone}` }, text);
const note = (text) => html("p", { class: "note" }, text);
const percent = (share) => `${Math.round(100 * share)}%`;
const date = (time) =>
  new Date(1000 * time).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });

function duration(seconds) {
  for (const [unit, size] of [["days", 86400], ["h", 3600], ["min", 60]]) {
    if (seconds >= 2 * size) return `${Math.round(seconds / size)} ${unit}`;
  }
  return `${Math.max(0, Math.round(seconds))} s`;
}

function ago(time) {
  return time ? html("time", { title: date(time) }, `${duration(Date.now() / 1000 - time)} ago`) : "never";
}

function table(titles, rows) {
  const head = html("tr", {}, titles.map((title) => html("th", { scope: "col" }, title)));
  const body = rows.map((cells) => html("tr", {}, cells.map((cell) => html("td", {}, cell))));
  return html("div", { class: "scroll" }, html("table", {}, html("thead", {}, head), html("tbody", {}, body)));
}

async function call(path, method = "GET", body = undefined) {
  const headers = { Authorization: `Bearer ${sessionStorage.token}`, "Content-Type": "application/json" };
  const response = await fetch(`v1/devices${path}`, { method, headers, body: JSON.stringify(body) });
  if (response.status === 401 || response.status === 403) {
    signOut();
    throw new Error("That is not an operator's token, or it was revoked.");
  }
  if (!response.ok) throw new Error(`The server says: ${(await response.json()).detail}.`);
  return response.json();
}

function pinButton(label, device, version) {
  const button = html("button", {}, label);
  const question = version
    ? `Put ${device.name} on version ${version}, and stop recalibrating it?`
    : `Let ${device.name} be recalibrated again?`;
  button.onclick = () => confirm(question) && show(async () =>
    devicePage(await call(`/${device.id}/pin`, ...(version ? ["PUT", { version }] : ["DELETE"]))));
  return button;
}

function status(device) {
  const tags = [
    device.revoked && tag("revoked", "bad"),
    device.latest_state === "failed" && tag("last job failed", "bad"),
    device.problem && !device.held && tag("reports a problem", "warn"),
    device.synced_at && Date.now() / 1000 - device.synced_at > SILENT_S && tag("silent", "warn"),
    device.held && tag("rolled back on the device", "warn"),
    device.pinned && tag("pinned", "warn"),
    device.latest_state === "kept" && tag("kept its old model", "warn"),
    ["queued", "running"].includes(device.latest_state) && tag("recalibrating"),
    device.installed !== device.released && tag(`version ${device.released} is waiting`),
  ].filter(Boolean);
  return tags.length ? tags : [tag("up to date", "good")];
}

function electrodeSummary({ electrodes }) {
  const faulty = electrodes.filter((state) => state !== "ok").length;
  if (!electrodes.length) return "no signal yet";
  return faulty ? tag(`${faulty} of ${electrodes.length} faulty`, "bad") : tag(`all ${electrodes.length} fine`, "good");
}

function fleetPage(devices) {
  if (!devices.length) return [note("No device yet. On the server, `myoloop fleet enrol` adds one.")];
  const wanted = $("#filter").value.toLowerCase();
  const words = (device) =>
    [device.name, device.wearer, ...status(device).map((one) => one.textContent)].join("\n").toLowerCase();
  const found = wanted ? devices.filter((device) => words(device).includes(wanted)) : devices;
  const rows = found.slice(0, ROWS_SHOWN).map((device) => [
    html("a", { href: `#${device.id}` }, device.name),
    device.wearer,
    ago(device.synced_at),
    device.installed ?? "none",
    electrodeSummary(device),
    device.confidence === null ? "" : percent(device.confidence),
    status(device),
  ]);
  return [
    table(["Device", "Wearer", "Last sync", "Version", "Electrodes", "Confidence", "Status"], rows),
    note(`Showing ${rows.length} of ${devices.length}.`),
  ];
}

function confidencePlot(points) {
  if (!points.length) return note("No movement has been uploaded yet.");
  const [first, last] = [points[0].time, points.at(-1).time];
  const lowest = Math.min(0.6, Math.floor(5 * Math.min(...points.map((one) => one.confidence))) / 5);
  const x = (time) => 60 + 940 * (last > first ? (time - first) / (last - first) : 0.5);
  const y = (confidence) => 30 + 160 * (1 - confidence) / (1 - lowest);
  const parts = [];
  for (let level = 1; level > lowest - 0.01; level -= 0.2) {
    parts.push(
      svg("line", { class: "grid", x1: 48, x2: 1040, y1: y(level), y2: y(level) }),
      svg("text", { x: 40, y: y(level) + 4, "text-anchor": "end" }, percent(Math.abs(level))));
  }
  let labelled = -Infinity;
  points.forEach(({ time, confidence, version }, index) => {
    if (version !== points[index - 1]?.version && x(time) > labelled + 40) {
      labelled = x(time);
      parts.push(
        svg("line", { class: "change", x1: labelled, x2: labelled, y1: 6, y2: y(lowest) }),
        svg("text", { x: labelled + 5, y: 18 }, `v${version}`));
    }
    const title = svg("title", {}, `${date(time)}: ${percent(confidence)} with version ${version}`);
    parts.push(svg("circle", { cx: x(time), cy: y(confidence), r: 3 }, title));
  });
  parts.push(
    svg("text", { x: 48, y: 212 }, date(first)),
    svg("text", { x: 1040, y: 212, "text-anchor": "end" }, date(last)));
  const plot = svg("svg", { viewBox: "0 0 1048 220", role: "img", "aria-label": "Confidence over time" }, parts);
  return html("div", { class: "scroll" }, plot);
}

function versionRow(device, version) {
  const { number } = version;
  const pinned = device.pinned && number === device.released;
  return [
    [`${number} `, number === device.installed && tag("on the device")],
    ago(version.created_at),
    version.parent,
    version.wearing && `${duration(version.seconds)} of wearing ${version.wearing.slice(0, 6)}`,
    tag(version.state, TONES[version.state]),
    [version.reason, version.refusal && html("div", {}, tag(`On the device: ${version.refusal}`, "bad"))],
    pinned ? tag("pinned", "warn") : version.sha256 && pinButton("Pin", device, number),
  ];
}

function devicePage(device) {
  const facts = [
    ["Wearer", device.wearer],
    ["Last sync", ago(device.synced_at)],
    ["Stored signal", duration(device.stored_seconds)],
    ["Status", status(device)],
    ["Problem", device.problem],
    ["To go on", device.held && "run `myoloop sync DIR --unhold` on the device"],
  ].filter(([, value]) => value);
  const electrodes = device.electrodes.map((state, index) =>
    state === "ok" ? tag(`${index + 1}`, "good") : tag(`${index + 1}: ${FAULTS[state] ?? state}`, "bad"));
  return [
    html("div", { class: "title" }, html("h1", {}, device.name), html("div", {},
      device.pinned && pinButton("Unpin", device, null),
      device.rollback_to && pinButton(`Roll back to version ${device.rollback_to}`, device, device.rollback_to))),
    html("dl", {}, facts.map(([name, value]) => [html("dt", {}, name), html("dd", {}, value)])),
    html("h2", {}, "Electrodes in the latest signal"),
    electrodes.length ? html("div", {}, electrodes) : note("No signal has been uploaded yet."),
    html("h2", {}, "Confidence over time"),
    confidencePlot(device.history),
    note("The network's own confidence, in signal with movement. It hints at drift; it is not accuracy."),
    html("h2", {}, "Versions"),
    table(["Version", "Made", "Parent", "Signal", "Verdict", "Reason", ""],
      device.versions.map((version) => versionRow(device, version))),
  ];
}

let newest = 0;
let devices = [];

// Shows what `page` makes, unless something else was asked for meanwhile.
async function show(page) {
  const asked = ++newest;
  try {
    const parts = await page();
    if (asked !== newest) return;
    $("main").replaceChildren(...parts);
    $("#error").hidden = true;
  } catch (error) {
    $("#error").textContent = error instanceof TypeError ? "The server cannot be reached." : error.message;
    $("#error").hidden = false;
  }
}

function refresh() {
  const id = location.hash.slice(1);
  const signedIn = Boolean(sessionStorage.token);
  $("#sign-in").hidden = signedIn;
  $("#sign-out").hidden = !signedIn;
  $("#fleet").hidden = !signedIn || Boolean(id);
  if (!signedIn) return;
  show(async () => id ? devicePage(await call(`/${encodeURIComponent(id)}`)) : fleetPage(devices = await call("")));
}

function signOut() {
  sessionStorage.clear();
  newest++;
  $("main").replaceChildren();
  refresh();
}

$("#sign-in").onsubmit = (event) => {
  event.preventDefault();
  sessionStorage.token = encodeURIComponent($("#token").value.trim());
  $("#token").value = "";
  refresh();
};
$("#sign-out").onclick = signOut;
$("#filter").oninput = () => show(() => fleetPage(devices));
addEventListener("hashchange", refresh);
setInterval(refresh, REFRESH_MS);
refresh();
