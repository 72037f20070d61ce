// Step 2: the choice of gestures, the takes so far, ordinary activity and the wake gesture.

import { button, byId, callout, counted, dated, duration, html, redraw, sentence } from "./dom.js";
import { GESTURES, hand, instruction } from "./hands.js";
import { act, beginAfresh, missingSlots, studio } from "./link.js";

const KINDS = [
  [false, "Held", "Kept up for as long as it should act, as for a prosthetic hand."],
  [true, "Brief", "Made once and let go, like a click: a flick or a tap."],
];
const NUMBERS = ["repetitions", "hold_s", "countdown_s"];
const ACTIVITY_MINUTES = [1, 3, 5, 10];

let refusals = 0; // Counted, so that a control that was refused is drawn again as it was.

async function choose(change) {
  const done = await act("choose", ({ choices: before }) => {
    const choices = { ...before, ...change(before) };
    const canWake = choices.movements.includes(choices.wake) && choices.movements.length > 1;
    return { choices: { ...choices, wake: canWake ? choices.wake : null } };
  });
  if (!done) {
    refusals += 1;
    show(studio.state);
  }
  return done;
}

const adding = (name) => (before) => ({ movements: [...before.movements, name] });
const dropping = (name) => (before) => ({ movements: before.movements.filter((m) => m !== name) });

byId("own").onsubmit = async (event) => {
  event.preventDefault();
  if (await choose(adding(byId("own-name").value.trim()))) byId("own-name").value = "";
};
for (const key of NUMBERS) {
  byId(key).onchange = ({ target }) => target.reportValidity();
  byId(key).oninput = ({ target: { validity, valueAsNumber } }) =>
    validity.valid && choose(() => ({ [key]: valueAsNumber }));
}

export function show(state) {
  const { choices, left_arm, takes, activity_s } = state;
  const missing = missingSlots(state);
  byId("progress").hidden = missing.length === takes.length && !choices.wake;
  for (const key of NUMBERS) if (document.activeElement !== byId(key)) byId(key).value = choices[key];
  redraw(byId("calibrate-note"), [state.reopened, state.other_band, state.started], () =>
    earlierWearing(state),
  );
  redraw(byId("kinds"), [choices.brief, refusals], () => KINDS.map((kind) => kindOption(kind, state)));
  redraw(byId("picks"), [choices.movements, choices.brief, left_arm, refusals], () => picks(state));
  redraw(byId("takes"), [takes, left_arm], () => takeTable(state));
  redraw(byId("activity"), activity_s, () => activity(activity_s));
  redraw(byId("wake"), [choices.movements, choices.wake, refusals], () => wake(choices));
  redraw(byId("calibrate-onward"), [missing, choices], () => onward(missing, state));
}

// Takes of two wearings make a poor model, as the band never sits the same twice.
export function earlierWearing({ reopened, other_band, started }) {
  const afresh = button(null, "Start a new calibration", beginAfresh);
  if (other_band) return callout("bad", "This calibration is of another kind of armband", afresh);
  const why = "If the band has been off since, do not add to them. A new calibration leaves them intact.";
  return reopened && callout("warn", `These takes are from ${dated(started)}`, why, afresh);
}

function kindOption([brief, title, words], { choices, usual_takes }) {
  const [repetitions, hold_s] = usual_takes[Number(brief)];
  const onchange = () => choose(() => ({ brief, repetitions, hold_s }));
  const checked = brief === choices.brief;
  return html(
    "label",
    { class: "option" },
    html("input", { type: "radio", name: "kind", id: `kind-${title}`, checked, onchange }),
    html("span", {}, html("b", {}, `${title}. `), words),
  );
}

function picks({ choices, left_arm }) {
  const offered = [...GESTURES].filter(([, { brief }]) => choices.brief || !brief);
  return [...new Set([...offered.map(([name]) => name), ...choices.movements])].map((name) => {
    const isRest = name === "rest";
    const box = html("input", {
      type: "checkbox",
      id: `pick-${name}`,
      "aria-label": name,
      checked: isRest || choices.movements.includes(name),
      disabled: isRest,
      onchange: ({ target }) => choose((target.checked ? adding : dropping)(name)),
    });
    const words = html("small", {}, isRest ? "Always included." : instruction(name));
    return html("label", { class: "pick" }, hand(name, left_arm), html("span", {}, box, name), words);
  });
}

export const named = (name, leftArm) => html("span", { class: "named" }, hand(name, leftArm), name);

function takeTable({ takes, left_arm }) {
  const rows = [...new Set(takes.map(({ slot }) => slot[0]))].map((gesture) => {
    const own = takes.filter(({ slot }) => slot[0] === gesture);
    const doubts = own.filter((take) => take.doubt).map(({ slot, doubt }) =>
      html("p", { class: "soft" }, sentence(`take ${slot[1] + 1}: ${doubt}`)),
    );
    const title = html("th", { scope: "row" }, named(gesture, left_arm));
    return html("tr", {}, title, html("td", {}, own.map(takeButton), doubts));
  });
  return html("table", {}, rows);
}

function takeButton({ slot, done, doubt }) {
  const [gesture, number] = [slot[0], slot[1] + 1];
  const [kind, mark] = doubt ? ["doubted", "!"] : done ? ["done", "✓"] : ["missing", "○"];
  const label = `${done ? "Redo" : "Record"} take ${number} of ${gesture}`;
  const record = () => act("record", { slots: [slot] });
  const attributes = { class: kind, "aria-label": label, title: label };
  return button(`take-${number}-${gesture}`, `${mark} ${number}`, record, attributes);
}

function activity(seconds) {
  if (seconds) {
    const remove = button("drop-activity", "Delete it", () => act("drop_activity"));
    return [html("p", {}, html("b", {}, `✓ ${duration(seconds)} recorded`)), remove];
  }
  const lengths = ACTIVITY_MINUTES.map((minutes) =>
    html("option", { value: 60 * minutes, selected: minutes === 3 }, counted(minutes, "minute")),
  );
  const record = () => act("record_activity", { seconds: Number(byId("activity-length").value) });
  return [
    html("label", { class: "field" }, "How long", html("select", { id: "activity-length" }, lengths)),
    button("record-activity", "Record activity", record),
  ];
}

function wake({ movements, wake: chosen }) {
  const option = (name) => html("option", { value: name, selected: name === chosen }, name);
  const others = [...GESTURES].filter(([name, { brief }]) => name !== "rest" && !brief);
  const unused = others.map(([name]) => name).filter((name) => !movements.includes(name));
  const onchange = ({ target: { value } }) =>
    choose((before) => ({ ...(unused.includes(value) && adding(value)(before)), wake: value }));
  const list = html(
    "select",
    { id: "wake-gesture", onchange },
    html("option", { value: "" }, "None: always listening"),
    html("optgroup", { label: "Record one more" }, unused.map(option)),
    movements.length > 1 && html("optgroup", { label: "Give up a command" }, movements.map(option)),
  );
  return html("label", { class: "field" }, "Wake with", list);
}

function onward(missing, { choices, takes }) {
  if (!missing.length) {
    return [
      html("span", {}, `✓ All ${takes.length} takes are recorded`),
      html("a", { class: "button primary", href: "#check" }, "Next: check"),
    ];
  }
  const seconds = missing.length * (choices.hold_s + choices.countdown_s);
  const fresh = missing.length === takes.length;
  const count = counted(missing.length, fresh ? "take" : "more take");
  const record = () => act("record", (state) => ({ slots: missingSlots(state) }));
  return [
    html("span", {}, `${count}, about ${duration(seconds)}`),
    button("record", fresh ? "Start recording" : "Go on recording", record, { class: "primary" }),
  ];
}
