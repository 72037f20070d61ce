// Step 1: the electrodes, the traces, advice, and who the wearer is.

import { button, byId, callout, counted, dated, html, listed, redraw, setText, svg } from "./dom.js";
import { act, beginAfresh } from "./link.js";
import { Traces } from "./traces.js";

const FAULTS = {
  flat: ["no signal", "Press the band onto the skin there, and check the lead."],
  saturated: ["overloaded", "Tighten the band so that it cannot slide, or lower the sensor's gain."],
  hum: ["mains hum", "Dampen the skin there, tighten the band, and move away from chargers."],
};
const PITCH = 46; // From one electrode to the next in the picture.
const PAD = 19;

const traces = new Traces();
let drawing = false;

export const keepTraces = (live) => traces.add(live.columns);

const describe = () =>
  act("describe_wearer", { wearer: byId("wearer").value, left_arm: byId("arm").value === "left" });
byId("wearer").onchange = byId("arm").onchange = describe;

export function show(state) {
  // The next person's name must not be typed over this one's takes.
  byId("wearer").readOnly = Boolean(state.folder && state.wearer);
  if (document.activeElement !== byId("wearer")) byId("wearer").value = state.wearer;
  if (document.activeElement !== byId("arm")) byId("arm").value = state.left_arm ? "left" : "right";
  const { band, calibrations, folder, reopened, saved } = state;
  redraw(byId("calibrations"), [calibrations, folder], () => [
    calibrations.length > 0 && calibrationList(calibrations, folder),
    folder && button("someone-else", "Someone else", newWearer),
  ]);
  const returning = reopened && Boolean(saved) && !state.other_band;
  redraw(byId("returning"), [reopened, folder, state.wearer, state.other_band], () => reopened && reopening(state));
  redraw(byId("wear-onward"), [returning, folder], () => [
    folder && button("afresh", "Start a new calibration", beginAfresh),
    returning
      ? html("a", { class: "button primary", href: "#try" }, "Try the saved model")
      : html("a", { class: "button primary", href: "#calibrate" }, "Next: calibrate"),
  ]);
  if (!band) return;
  const limit = band.channels > 16 ? " The first 16 are drawn." : "";
  setText("band", `${counted(band.channels, "electrode")} at ${band.rate_hz} Hz.${limit}`);
}

function reopening({ wearer, started, other_band }) {
  const whose = wearer ? `The calibration of ${wearer}` : "A calibration with no name";
  const advice = other_band
    ? "It is of another kind of armband, so start a new one."
    : "For another person, press “Someone else”.";
  return callout("plain", "", `${whose}, from ${dated(started)}, is open. ${advice}`);
}

async function newWearer() {
  if (await act("begin", { wearer: "" })) byId("wearer").focus();
}

function calibrationList(calibrations, open) {
  const options = calibrations.map(({ folder, wearer, started }) =>
    html(
      "option",
      { value: folder, selected: folder === open },
      `${wearer || "No name"}, ${dated(started)}`,
    ),
  );
  const onchange = ({ target }) => act("open", { folder: target.value });
  const unsaved = !open && html("option", { selected: true, disabled: true }, "A new one");
  const list = html("select", { id: "open", onchange }, unsaved, options);
  return html("label", { class: "field" }, "Calibration", list);
}

export function showLive(live, { band }) {
  if (!band) return;
  const known = live.electrodes && !live.outage;
  const states = known ? live.electrodes : Array(band.channels).fill("unknown");
  redraw(byId("electrodes"), states, () => picture(band, states));
  redraw(byId("advice"), [states, known, live.looks_like_envelope], () => known && advice(live, band));
  const where = band.layout === "ring" ? "The arm in cross-section. " : "";
  setText("electrodes-key", `${where}✓ good, ✗ faulty. Each fills as the muscle under it works.`);
  if (drawing) return;
  drawing = true;
  requestAnimationFrame(() => {
    drawing = false;
    byId("electrodes").querySelectorAll(".glow").forEach((glow, n) => {
      glow.setAttribute("r", known && !(states[n] in FAULTS) ? PAD * live.strengths[n] : 0);
    });
    traces.draw(byId("traces"), (n) => states[n] in FAULTS);
  });
}

// A message for each kind of fault among these electrodes' states.
export function faultAdvice(states) {
  return Object.entries(FAULTS).map(([fault, [name, remedy]]) => {
    const numbers = states.flatMap((state, n) => (state === fault ? [n + 1] : []));
    if (!numbers.length) return null;
    const all = numbers.length === states.length && numbers.length > 1;
    const which = all ? "All electrodes" : `Electrode${numbers[1] ? "s" : ""} ${listed(numbers)}`;
    return callout("bad", `${which}: ${name}`, remedy);
  });
}

function advice({ electrodes, looks_like_envelope }, band) {
  if (looks_like_envelope) {
    const remedy = "If the sensors smooth their signal, start the studio again with --envelope.";
    return callout("bad", "This is not raw muscle signal", remedy);
  }
  if (electrodes.some((state) => state in FAULTS)) return faultAdvice(electrodes);
  if (band.envelope) {
    const how = "Their faults do not show at rest. Move your hand, and see that every trace rises.";
    return callout("plain", "These sensors send a smoothed signal", how);
  }
  if (electrodes.includes("unknown")) return callout("plain", "Listening to the electrodes…");
  return callout("good", "Every electrode has a good signal");
}

// Where each electrode is drawn: around the arm, as the grid has them, or else in rows.
function places({ layout, channels }) {
  const numbers = [...Array(channels).keys()];
  if (layout === "ring") {
    const radius = Math.max(78, (PITCH * channels) / (2 * Math.PI));
    const angles = numbers.map((n) => (2 * Math.PI * n) / channels);
    return { radius, points: angles.map((a) => [radius * Math.sin(a), -radius * Math.cos(a)]) };
  }
  const across = Number(layout.split("x")[1]) || Math.max(4, Math.ceil(Math.sqrt(channels)));
  const points = numbers.map((n) => [PITCH * (n % across), PITCH * Math.floor(n / across)]);
  return { radius: 0, points };
}

function picture(band, states) {
  const { radius, points } = places(band);
  const extent = (axis) => {
    const values = [radius, -radius, ...points.map((point) => point[axis])];
    const [low, high] = [Math.min(...values), Math.max(...values)];
    const length = Math.max(high - low + PITCH, (axis ? 1 : 4) * PITCH);
    return [(low + high - length) / 2, length];
  };
  const [[x, width], [y, height]] = [extent(0), extent(1)];
  const pads = states.map((state, n) => {
    const [kind, mark] =
      state in FAULTS ? ["faulty", "✗"] : state === "unknown" ? ["unknown", "?"] : ["good", "✓"];
    return svg(
      "g",
      { class: kind, transform: `translate(${points[n].join(" ")})` },
      svg("circle", { class: "pad", r: PAD }),
      svg("circle", { class: "glow" }),
      svg("text", { y: -7 }, n + 1),
      svg("text", { y: 8 }, mark),
    );
  });
  const label = `${states.filter((state) => state in FAULTS).length} of ${states.length} are faulty`;
  return svg(
    "svg",
    { class: "electrodes", viewBox: [x, y, width, height].join(" "), role: "img", "aria-label": label },
    radius > 0 && svg("circle", { class: "arm", r: radius }),
    pads,
  );
}
