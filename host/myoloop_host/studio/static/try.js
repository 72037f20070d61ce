// Step 4: live decisions, and how readily the model acts.

import { earlierWearing } from "./calibrate.js";
import { withoutModel } from "./check.js";
import {
  button, byId, callout, html, listed, percent, quoted, redraw, sentence, setMeter, setText,
} from "./dom.js";
import * as game from "./game.js";
import { hand } from "./hands.js";
import { act } from "./link.js";

// The gate's strictness at each place of the slider.
const READINESS = [
  [2, "Very cautious", "The fewest unmeant commands, but many gestures are missed."],
  [1.4, "Cautious", "Fewer unmeant commands, and more missed gestures."],
  [1, "Balanced", "It acts only on what looks like one of your gestures."],
  [0.7, "Ready", "Fewer missed gestures, and more unmeant commands."],
  [0.5, "Very ready", "Few gestures are missed, but other movements often count too."],
  [0, "Eager", "Any movement counts as the nearest gesture."],
];
const REASONS = {
  "low confidence": "It is unsure which gesture this is.",
  "not a known gesture": "This is unlike the gestures that you recorded.",
  "the band has not settled": "The band has moved. Make two or three different gestures.",
  "the wake gesture": "That was the wake gesture. It is listening now.",
};

byId("readiness").oninput = ({ target }) => describeReadiness(target.valueAsNumber);
byId("readiness").onchange = ({ target }) => act("set_gate", { gate: READINESS[target.value][0] });

function describeReadiness(place) {
  const [, title, words] = READINESS[place];
  byId("readiness").setAttribute("aria-valuetext", title);
  setText("readiness-words", `${title}. ${words}`);
}

export function readinessOf(gate) {
  const distances = READINESS.map(([strictness]) => Math.abs(strictness - gate));
  const place = distances.indexOf(Math.min(...distances));
  return { place, title: READINESS[place][1] };
}

// What to say in place of a screen that needs a model which runs, if there is none.
export function withoutBundle(state) {
  if (state.check?.runs !== false) return withoutModel(state);
  const back = html("a", { class: "button", href: "#check" }, "Go to Check");
  return callout("bad", "This model cannot run", "The check says what to change.", back);
}

export function show(state) {
  const obstacle = state.other_band ? earlierWearing(state) : withoutBundle(state);
  redraw(byId("try-note"), obstacle?.textContent ?? "", () => obstacle);
  byId("try-body").hidden = Boolean(obstacle);
  redraw(byId("try-onward"), [Boolean(obstacle), state.playing], () =>
    state.playing
      ? button("stop-game", "Stop the game (Esc)", () => act("stop"))
      : !obstacle && html("a", { class: "button primary", href: "#use" }, "Next: use it"),
  );
  if (document.activeElement !== byId("readiness")) {
    byId("readiness").value = readinessOf(state.gate).place;
    describeReadiness(byId("readiness").valueAsNumber);
  }
  byId("readiness").disabled = state.playing;
  game.show(state);
}

const BRIEF_SHOWN_MS = 1000;
let command = { until: 0 };

// A brief gesture's decision lasts a moment, too short to read, so it stays on show for longer.
function lingering(decision) {
  if (!decision || decision.fault) command = { until: 0 };
  else if (decision.gesture && decision.gesture !== "rest") {
    command = { decision, until: performance.now() + BRIEF_SHOWN_MS };
  }
  return performance.now() < command.until ? command.decision : decision;
}

export function showLive(live, state) {
  const decision = state.choices.brief ? lingering(live.decision) : live.decision;
  const [gesture, intensity] = [decision?.gesture ?? null, decision?.intensity ?? 0];
  redraw(byId("decision-hand"), [gesture, state.left_arm], () => gesture && hand(gesture, state.left_arm));
  setText("decision", gesture ?? "No decision");
  setText("decision-why", why(decision, state.choices.wake));
  setMeter("intensity", intensity);
  setText("intensity-value", percent(intensity));
  const sound = decision && !decision.fault;
  setText("turn", sound ? placement(decision, state.band) : "");
  const out = sound ? decision.channels_out.map((n) => n + 1) : [];
  setText("without", out.length ? `✗ Working without faulty electrode${out[1] ? "s" : ""} ${listed(out)}.` : "");
  if (state.playing) game.showLive(live.decision?.game);
}

function why(decision, wake) {
  if (!decision) return "There is no signal to decide on.";
  if (decision.fault) return sentence(`the signal is faulty: ${decision.fault}`);
  if (!decision.awake) return `Asleep. Make ${quoted(wake)} to wake it.`;
  return REASONS[decision.withheld] ?? (wake ? "Awake." : "");
}

function placement({ settled, turn_degrees: turn }, { layout }) {
  if (!settled) return "Finding how the band sits…";
  if (layout !== "ring") return "";
  if (!turn) return "Band turned by 0°: it sits as it did in calibration.";
  return `Band turned by ${Math.abs(turn)}° since calibration. The model allows for it.`;
}
