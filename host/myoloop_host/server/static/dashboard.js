// The dashboard is a client of the operator routes. Text only ever enters the page as text nodes.

const REFRESH_MS = 10_000;
const ROWS_SHOWN = 200;
const TONES = { accepted: "good", calibrated: "good", kept: "warn", failed: "bad" };
const LEVELS = { urgent: ["bad", "Urgent: "], check: ["warn", "Check: "], note: ["", ""] };
const FAULTS = { flat: "flat", saturated: "saturated", hum: "mains hum" };
const SHARES = "Movement is recognised when the device is sure enough to act on it. That is not " +
  "accuracy, and everyday activity lowers it. Faulted is the time that bad signal stopped the hand.";
const $ = (selector) => document.querySelector(selector);

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children.flat(2).filter((child) => child || child === 0));
  return element;
}
const html = (name, attributes, ...children) => fill(document.createElement(name), attributes, children);
const tag = (text, tone = "") => html("span", { class: `tag ${tone}` }, text);
const note = (text) => html("p", { class: "note" }, text);
const percent = (share) => share === null ? "n/a" : `${Math.round(100 * share)}%`;
const megabytes = (bytes) => `${(bytes / 1e6).toLocaleString([], { maximumFractionDigits: 1 })} MB`;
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

function status({ notices }) {
  const tags = notices.map(({ level, text }) => tag(LEVELS[level][1] + text, LEVELS[level][0]));
  return tags.length ? tags : [tag("working", "good")];
}

// A share as a number, with a bar that makes a column of them quick to compare.
function share(value) {
  return [value !== null && html("meter", { value, "aria-hidden": "true" }), percent(value)];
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
    device.running ?? device.installed ?? "none",
    device.latest_use && share(device.latest_use.recognised),
    device.latest_use && percent(device.latest_use.faulted),
    status(device),
  ]);
  return [
    table(["Device", "Wearer", "Last sync", "Version", "Movement recognised", "Faulted", "Status"], rows),
    note(`Showing ${rows.length} of ${devices.length}, those first that need attention. ${SHARES}`),
  ];
}

function useRow(use) {
  return [
    html("time", {}, date(use.started_at)),
    use.wearing.slice(0, 6),
    use.version || "unknown",
    duration(use.seconds),
    duration(use.moving_s),
    use.turn_degrees === null ? "n/a" : `${use.turn_degrees}°`,
    share(use.recognised),
    percent(use.unknown),
    percent(use.faulted),
  ];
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
    [version.reason, version.refusal && html("div", {}, tag(`Given up on the device: ${version.refusal}`))],
    pinned ? tag("pinned", "warn") : version.sha256 && pinButton("Pin", device, number),
  ];
}

function devicePage(device) {
  const facts = [
    ["Wearer", device.wearer],
    ["Last sync", ago(device.synced_at)],
    ["Status", status(device)],
    ["Running", device.running ? `version ${device.running}` : device.installed &&
      `not known to be running; it has version ${device.installed}`],
    ["No job, because", device.why_no_job],
    ["Still to send", device.backlog_chunks ? `${device.backlog_chunks} chunks` : "nothing"],
    ["Stored", `${duration(device.stored_seconds)} of signal; ${megabytes(device.stored_bytes)}` +
      (device.quota_bytes ? ` of ${megabytes(device.quota_bytes)}` : ", with no quota")],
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
    html("h2", {}, "Wearings"),
    table(["Began", "Wearing", "Version", "Worn", "Movement", "Turn", "Movement recognised", "Unknown", "Faulted"],
      device.uses.map(useRow)),
    note(`${SHARES} Unknown is the time that it did not recognise. The turn is from the calibration.`),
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
