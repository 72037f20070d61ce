// The target game's screen. The studio plays the game; this only draws it.

import { button, byId, html, percent, quoted, redraw, setText, svg } from "./dom.js";
import { act } from "./link.js";
import { readinessOf } from "./try.js";

const SIZE = 100; // From the middle of the field to its edge.
// For each direction: its arrow, where its label goes, and the gestures that suit it on a right arm.
const DIRECTIONS = {
  left: ["←", "translate(-110 0) rotate(-90)", ["flexion", "radial", "pronation"]],
  right: ["→", "translate(110 0) rotate(90)", ["extension", "ulnar", "supination"]],
  up: ["↑", "translate(0 -110)", ["open", "radial", "thumbs up"]],
  down: ["↓", "translate(0 110)", ["fist", "ulnar", "pinch"]],
};
const MEASURES = [
  ["completion_rate", "Completion rate", percent, "Targets reached in time."],
  ["throughput_bits_per_s", "Throughput", (x) => `${x.toFixed(2)} bit/s`, "Speed, allowing for difficulty."],
  ["path_efficiency", "Path efficiency", percent, "100% is a straight line."],
  ["overshoots_per_target", "Overshoots", (x) => x.toFixed(2), "For each target. Fewer is better."],
];

let controls = {};
let controlled = ""; // The gestures and arm that `controls` was first chosen for.
let wasPlaying = false;

function usualControls(commands, leftArm) {
  const directions = Object.keys(DIRECTIONS).slice(0, commands.length < 4 ? 2 : 4);
  const [chosen, free] = [{}, new Set(commands)];
  for (const direction of directions) {
    chosen[direction] = DIRECTIONS[direction][2].find((gesture) => free.has(gesture));
    free.delete(chosen[direction]);
  }
  const others = [...free];
  for (const direction of directions) chosen[direction] ??= others.shift();
  return leftArm ? { ...chosen, left: chosen.right, right: chosen.left } : chosen;
}

export function show({ choices, left_arm, playing, scores, revision }) {
  const commands = choices.movements.filter((gesture) => gesture !== choices.wake);
  if (controlled !== JSON.stringify([commands, left_arm])) {
    controlled = JSON.stringify([commands, left_arm]);
    controls = usualControls(commands, left_arm);
  }
  const possible = commands.length > 1;
  byId("field").toggleAttribute("hidden", !playing);
  byId("controls").hidden = playing || !possible;
  byId("scores").hidden = playing;
  if (!playing) setText("game-words", possible ? rules(choices) : "It needs two commands or more.");
  redraw(byId("controls"), controlled, () => Object.keys(DIRECTIONS).map((d) => control(d, commands)));
  redraw(byId("game-buttons"), [playing, possible, scores.length > 0], () =>
    possible && !playing && button("play", scores.length ? "Play again" : "Play the game", play),
  );
  redraw(byId("scores"), [scores, revision], () => scores.length > 0 && results(scores, revision));
  if (playing !== wasPlaying) {
    byId(playing ? "stop-game" : "play")?.focus({ preventScroll: true });
    byId(playing ? "field" : "scores").scrollIntoView({ block: "nearest" });
  }
  wasPlaying = playing;
}

const rules = ({ brief, wake }) =>
  "Steer the dot into each ring, and relax to keep it there for a second. " +
  (brief ? "Each gesture moves it one step." : "A stronger gesture moves it faster.") +
  (wake ? ` Make ${quoted(wake)} first, to wake it.` : "");

const play = () =>
  act("play", { controls: Object.fromEntries(Object.entries(controls).filter(([, name]) => name)) });

function control(direction, commands) {
  const options = ["", ...commands].map((name) =>
    html("option", { value: name, selected: name === (controls[direction] ?? "") }, name || "Not used"),
  );
  const onchange = ({ target }) => (controls[direction] = target.value);
  const title = `${DIRECTIONS[direction][0]} Move ${direction} with`;
  return html("label", { class: "field" }, title, html("select", { onchange }, options));
}

export function showLive(game) {
  if (!game) return;
  const place = ([x, y]) => `translate(${SIZE * x} ${-SIZE * y})`;
  redraw(byId("field-labels"), game.controls, () =>
    Object.entries(game.controls).map(([direction, gesture]) =>
      svg("text", { transform: DIRECTIONS[direction][1] }, gesture),
    ),
  );
  byId("cursor").setAttribute("transform", place(game.cursor));
  byId("goal").toggleAttribute("hidden", !game.target);
  if (game.target) {
    const radius = (SIZE * game.target[2]) / 2;
    byId("goal").setAttribute("transform", place(game.target));
    byId("target").setAttribute("r", radius);
    byId("dwelt").setAttribute("r", radius * game.dwelt);
  }
  const before = { true: "✓ Reached. ", false: "✗ Out of time. " }[game.results.at(-1)] ?? "";
  const number = `Target ${game.results.length + 1} of ${game.targets}`;
  setText("game-words", game.target ? number : `${before}Relax, and get ready.`);
}

function results(scores, revision) {
  const value = (score, [key, , format]) => (score[key] === null ? "none" : format(score[key]));
  const remarks = (score) =>
    [score.simulated && "simulated", score.revision !== revision && "earlier model"].filter(Boolean);
  const latest = scores.at(-1);
  const measures = MEASURES.map((measure) =>
    html(
      "div",
      {},
      html("dt", {}, measure[1]),
      html("dd", { class: "value" }, value(latest, measure)),
      html("dd", { class: "soft" }, measure[3]),
    ),
  );
  const titles = ["Game", "Acts", ...MEASURES.map(([, title]) => title)];
  const rows = scores.map((score, n) => [
    [n + 1, ...remarks(score)].join(", "),
    readinessOf(score.gate).title,
    ...MEASURES.map((measure) => value(score, measure)),
  ]);
  const row = (tag) => (cells) => html("tr", {}, cells.map((cell) => html(tag, {}, cell)));
  const table = html("table", { class: "soft" }, row("th")(titles), rows.map(row("td")));
  const whose = remarks(latest).map((remark) => `, ${remark}`).join("");
  return [
    html("h2", {}, `The last game: ${latest.targets} targets${whose}`),
    html("dl", { class: "measures" }, measures),
    scores.length > 1 &&
      html("details", {}, html("summary", {}, "All games"), html("div", { class: "scrolls" }, table)),
  ];
}
