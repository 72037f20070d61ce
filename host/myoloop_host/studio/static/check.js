// Step 3: the verdict, and which gestures are taken for which.

import { earlierWearing, named } from "./calibrate.js";
import { button, byId, callout, counted, html, listed, percent, quoted, redraw, sentence } from "./dom.js";
import { hand } from "./hands.js";
import { act, missingSlots, slotsOf } from "./link.js";

const TONES = { fit: "good", doubtful: "warn", unfit: "bad" };

let asked = null; // The takes for which a model has been asked for, and has not come.

// Trains if need be. Returns what to say in place of a screen that needs a model, if there is none.
export function withoutModel(state) {
  const missing = missingSlots(state).length;
  const back = html("a", { class: "button", href: "#calibrate" }, "Go to Calibrate");
  if (state.check) return (asked = null);
  if (missing) {
    return callout("plain", "Calibrate first", `${counted(missing, "take")} still to record.`, back);
  }
  const takes = `${state.folder} ${state.revision}`;
  if (asked !== takes) {
    asked = takes;
    act("check");
  }
  if (!state.failure) return callout("plain", "Training the model…", "This takes a few seconds.");
  return callout("bad", "No model can be made from these takes", sentence(state.failure), back);
}

export function show(state) {
  const { check, left_arm } = state;
  const obstacle = withoutModel(state);
  redraw(byId("verdict"), [check, obstacle?.textContent], () => obstacle ?? verdict(state));
  redraw(byId("findings"), [check, left_arm, state.reopened], () =>
    check && [
      check.mix_ups.length > 0 && earlierWearing(state),
      html("div", { class: "findings" }, mixUps(state), matrix(state)),
      html("p", { class: "soft" }, check.rule),
    ],
  );
  redraw(byId("check-onward"), [check?.runs, check?.grade], () => {
    const [kind, label] = check?.grade === "fit" ? ["primary", "Next: try it"] : ["", "Try it anyway"];
    return check?.runs && html("a", { class: `button ${kind}`, href: "#try" }, label);
  });
}

function recordAgain(state, gestures, attributes) {
  const slots = slotsOf(state, gestures);
  const names = listed(gestures.filter((name) => slots.some(([own]) => own === name)).map(quoted));
  return button(null, `Record ${names} again`, () => act("record", { slots }), attributes);
}

function verdict(state) {
  const { grade, title, findings, weak, warnings, runs } = state.check;
  const again = weak.length > 0 && recordAgain(state, weak, { class: "primary" });
  return [
    callout(TONES[grade], title, findings, again),
    !runs && callout("bad", "", "This model cannot be tried or saved. Record again, or leave a gesture out."),
    warnings.map((warning) => callout("warn", "", sentence(warning))),
  ];
}

function mixUps(state) {
  const rows = state.check.mix_ups.map(({ made, found, share, back }) =>
    html(
      "div",
      { class: "mix-up" },
      hand(made, state.left_arm),
      html("b", { "aria-hidden": "true" }, back ? "⇄" : "→"),
      hand(found, state.left_arm),
      html(
        "div",
        {},
        html(
          "p",
          {},
          `${quoted(made)} is taken for ${quoted(found)} ${percent(share)} of the time`,
          back ? `, and the other way round ${percent(back)}.` : ".",
        ),
        recordAgain(state, [made, found]),
      ),
    ),
  );
  const advice = rows.length
    ? "Make the two more distinct, and move only what each one needs."
    : "None: no gesture is often taken for another.";
  return html("div", { class: "card" }, html("h2", {}, "Mix-ups"), html("p", {}, advice), rows);
}

function matrix({ check: { gestures, shares, mixed_up }, left_arm }) {
  const cell = (share, isRight) => {
    const style = { background: `rgb(31 84 147 / ${share})`, color: share > 0.6 ? "#fff" : "" };
    const text = share >= 0.01 || isRight ? percent(share) : "";
    return html("td", { style, class: !isRight && share >= mixed_up && "mixed" }, text);
  };
  const rows = shares.map((row, made) =>
    row.some(Boolean) &&
    html(
      "tr",
      {},
      html("th", { scope: "row" }, named(gestures[made], left_arm)),
      row.map((share, found) => cell(share, found === made)),
    ),
  );
  const titles = gestures.map((name) => html("th", { scope: "col" }, html("span", {}, name)));
  const table = html("table", { class: "matrix" }, html("tr", {}, html("th"), titles), rows);
  return html(
    "div",
    { class: "card" },
    html("h2", {}, "What each gesture was taken for"),
    html("p", { class: "soft" }, "A row is what you did. A column is what the model saw."),
    html("div", { class: "scrolls", tabindex: 0, role: "group", "aria-label": "Table" }, table),
  );
}
