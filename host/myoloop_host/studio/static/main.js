// Shows one step at a time, and above it whatever has gone wrong.

import * as calibrate from "./calibrate.js";
import * as check from "./check.js";
import { button, byId, callout, dated, html, redraw, sentence, setText } from "./dom.js";
import { act, connect, missingSlots, studio } from "./link.js";
import * as recording from "./recording.js";
import * as trial from "./try.js";
import * as use from "./use.js";
import * as wear from "./wear.js";

// Each screen has `show(state)`, and may have `showLive(live, state)`.
const SCREENS = { wear, calibrate, recording, check, try: trial, use };
const STEPS = [
  ["wear", "Put it on", (state) => state.takes.some((take) => take.done)],
  ["calibrate", "Calibrate", (state) => !missingSlots(state).length],
  ["check", "Check", (state) => state.check?.grade === "fit"],
  ["try", "Try", (state) => state.scores.at(-1)?.revision === state.revision],
  ["use", "Use", (state) => state.saved?.current],
];

const KEPT = "Every finished take is kept.";
const LINK_TROUBLE = {
  silent: ["warn", "Waiting for the studio", "The computer is busy."],
  lost: ["bad", "The studio is not running", `${KEPT} Start it again, and open the new address.`],
  closed: ["plain", "The studio is closed", `The armband is free. ${KEPT}`],
};
const UNPLUGGED = [
  "No signal from the armband",
  `Check its cable, battery and range. The studio goes on by itself when it is back. ${KEPT}`,
];
const OUTAGES = {
  connecting: ["Waiting for the armband", "Switch it on, or plug it in."],
  ended: ["The source has ended", `${KEPT} Start the studio again to get more signal.`],
  loss: ["Signal is getting lost", "Bring the armband closer, or check its cable."],
  overloaded: ["This computer is falling behind", "Close other programs."],
  "wrong rate": ["The armband sends at another rate than expected", "Start the studio again."],
};

let screen = null;

function step() {
  const named = location.hash.slice(1);
  return STEPS.some(([id]) => id === named) ? named : "wear";
}

function show() {
  const { state } = studio;
  showAlerts();
  if (!state) return;
  const next = state.recording ? "recording" : step();
  const moved = screen !== null && screen !== next;
  const recorded = screen === "recording";
  screen = next;
  for (const id of Object.keys(SCREENS)) {
    // The commands are run once the studio has stopped, so they stay to be copied.
    const outlasts = id === "use" && Boolean(state.saved?.current);
    byId(id).hidden = id !== screen || (studio.link === "closed" && !outlasts);
    byId(id).inert = studio.link === "lost" && !outlasts;
  }
  byId("simulated").hidden = !(state.simulated || state.simulated_band);
  setText("who", [state.wearer, state.folder && dated(state.started)].filter(Boolean).join(", "));
  showSteps(state);
  SCREENS[screen].show(state);
  SCREENS[screen].showLive?.(studio.live, state);
  if (moved) {
    scrollTo(0, 0);
    // After a pause or the last take, Enter goes on.
    const onward = recorded && byId(screen).querySelector(".onward .primary");
    (onward || byId(screen).querySelector("h1")).focus({ preventScroll: true });
  }
}

function showSteps(state) {
  const current = state.recording ? "calibrate" : step();
  const done = STEPS.map(([, , isDone]) => Boolean(isDone(state)));
  byId("steps").inert = state.recording || state.playing;
  byId("steps").hidden = studio.link === "closed";
  redraw(byId("steps"), [current, done], () =>
    STEPS.map(([id, title], n) =>
      html(
        "a",
        { href: `#${id}`, class: done[n] && "done", "aria-current": id === current && "step" },
        html("i", { "aria-hidden": "true" }, done[n] ? "✓" : n + 1),
        title,
        done[n] && html("span", { class: "unseen" }, " (done)"),
      ),
    ),
  );
}

function showAlerts() {
  const { link, refusal } = studio;
  const [outage, notices] = [studio.live.outage, studio.state?.notices ?? []];
  const dismiss = () => button("dismiss", "OK", () => act("dismiss"));
  redraw(byId("alerts"), [link, refusal, outage, notices], () => {
    if (link in LINK_TROUBLE) return callout(...LINK_TROUBLE[link]);
    const detail = outage?.detail && html("p", { class: "soft" }, sentence(outage.detail));
    const lines = [...notices, refusal && `Not done: ${refusal}`].filter(Boolean).map(sentence);
    return [
      outage && callout("bad", ...(OUTAGES[outage.name] ?? UNPLUGGED), detail),
      lines.length > 0 && callout("warn", "", lines, dismiss()),
    ];
  });
}

studio.onChange = show;
studio.onLive = () => {
  wear.keepTraces(studio.live);
  showAlerts();
  SCREENS[screen].showLive?.(studio.live, studio.state);
};
addEventListener("hashchange", () => {
  studio.refusal = "";
  show();
});
addEventListener("keydown", ({ key }) => {
  if (key === "Escape" && (studio.state?.recording || studio.state?.playing)) act("stop");
});
connect();
