// The prompts, which take the whole page while something is recorded.

import { button, byId, callout, duration, redraw, sentence, setMeter, setText } from "./dom.js";
import { hand, instruction } from "./hands.js";
import { act, studio } from "./link.js";
import { faultAdvice } from "./wear.js";

const EVERYDAY = "Walk, write, type and handle things. Make none of your gestures.";
const WAITING = ["Paused", "Relax until the signal is back."];

export function show() {}

export function showLive({ prompt, effort, electrodes, outage }, state) {
  if (!prompt) return;
  const { phase, slots, done } = prompt;
  const gesture = phase === "check" || outage ? "rest" : slots?.[done][0];
  const left = Math.ceil(prompt.seconds - prompt.done_s);
  const [title, how] = outage ? WAITING : words(prompt, gesture, state.choices.brief);
  byId("stage").className = `card ${outage ? "relax" : phase}`;
  redraw(byId("stage-hand"), [gesture, state.left_arm], () => gesture && hand(gesture, state.left_arm));
  setText("stage-count", slots ? `Take ${done + 1} of ${slots.length}` : "Activity to ignore");
  setText("stage-title", title);
  setText("stage-how", how);
  const untimed = phase === "check" || Boolean(outage);
  setText("stage-clock", untimed ? "" : duration(left));
  byId("stage-progress").hidden = untimed;
  setMeter("stage-progress", prompt.done_s / prompt.seconds);
  setMeter("effort", outage ? 0 : (effort ?? 0));
  const heldUp = Boolean(slots && prompt.strict && (prompt.faults || prompt.spoilt));
  const doubt = lastTake(prompt, state)?.doubt;
  redraw(byId("stage-note"), [electrodes, prompt.spoilt, prompt.faults, doubt], () => {
    const advice = faultAdvice(electrodes ?? []).filter(Boolean);
    return [
      prompt.spoilt && callout("warn", "This take is being repeated", sentence(prompt.spoilt)),
      doubt && callout("warn", "You may want to redo the last take", sentence(doubt)),
      advice.length ? advice : prompt.faults && callout("bad", sentence(prompt.faults)),
    ];
  });
  redraw(byId("stage-buttons"), [Boolean(slots), done > 0, heldUp], () => [
    heldUp && button("anyway", "Record anyway", () => resume(0, false)),
    slots && button("redo", "Redo the last take (R)", redo, { disabled: !done }),
    button("stop", slots ? "Pause (Esc)" : "Finish now (Esc)", () => act("stop")),
  ]);
}

function words({ phase, faults }, gesture, brief) {
  if (phase === "check" && faults) return ["Mend the electrodes", "Recording starts once all are good."];
  if (phase === "check") return ["Relax your arm", "Checking the electrodes."];
  if (phase === "free") return ["Go about as usual", EVERYDAY];
  if (phase === "relax") return [`Relax. Next: ${gesture}`, `When it says go: ${lower(gesture)}`];
  if (gesture === "rest") return ["Go: rest", `${instruction(gesture)} Stay like that.`];
  return [`Go: ${gesture}`, `${instruction(gesture)} ${brief ? "Once, and relax." : "Hold it."}`];
}

const lower = (gesture) => instruction(gesture).replace(/^./, (letter) => letter.toLowerCase());

const lastTake = ({ slots, done }, { takes }) =>
  done > 0 ? takes.find(({ slot }) => `${slot}` === `${slots[done - 1]}`) : null;

// Goes on from the take that is being made, or from `back` takes before it.
function resume(back, strict) {
  const { slots, done } = studio.live.prompt ?? {};
  if (slots && done >= back) act("record", { slots: slots.slice(done - back), strict });
}

const redo = () => resume(1, studio.live.prompt?.strict);

addEventListener("keydown", ({ key, ctrlKey, metaKey, repeat }) => {
  if (key?.toLowerCase() === "r" && !(ctrlKey || metaKey || repeat)) redo();
});
