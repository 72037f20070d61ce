// Step 5: saving, and the commands that use what was saved.

import { button, byId, callout, html, redraw } from "./dom.js";
import { act, studio } from "./link.js";
import { readinessOf, withoutBundle } from "./try.js";

const FILES = {
  bundle: "What a device runs.",
  model: "What is recalibrated later, or enrolled on a server.",
  recording: "Your takes, for training and evaluating.",
  activity: "The activity to ignore.",
};
const USES = {
  run: ["Run it on this computer", "The studio must be closed first, as it holds the armband."],
  deploy: ["Put it on a MicroPython board", "If the board is on another port, name that."],
  enrol: ["Enrol it for recalibration", "For a server on this computer."],
};
const USUAL_GATE = 1;

export function show(state) {
  const { saved, check, gate } = state;
  const obstacle = withoutBundle(state);
  redraw(byId("saving"), [saved, check?.grade, gate, obstacle?.textContent], () =>
    obstacle ?? [
      check.grade !== "fit" && callout("warn", `The check said: ${check.title.toLowerCase()}`, check.findings),
      saving(saved, gate),
    ],
  );
  redraw(byId("usage"), [saved, gate], () => saved?.current && usage(saved, gate));
  const closable = Boolean(saved?.current) && !["closed", "lost"].includes(studio.link);
  redraw(byId("use-onward"), closable, () =>
    closable && button("close", "Close the studio", () => act("close")),
  );
}

function saving(saved, gate) {
  const acts = `How readily it acts: ${readinessOf(gate).title.toLowerCase()}.`;
  if (saved?.current) return callout("good", "Saved", `${acts} Your next visit opens it again.`);
  const save = (label) => button("save", label, () => act("save"), { class: "primary" });
  if (saved) return callout("warn", "Changed since it was saved", acts, save("Replace the saved model"));
  return callout("plain", "The takes are kept, but the model is not saved yet", acts, save("Save"));
}

function usage({ folder, files, commands }, gate) {
  const rows = Object.entries(FILES).map(([kind, words]) =>
    files[kind] && html("tr", {}, html("td", {}, html("code", {}, files[kind])), html("td", {}, words)),
  );
  const card = (title, ...body) => html("div", { class: "card" }, html("h2", {}, title), body);
  const uses = Object.entries(USES).map(([name, [title, words]]) => {
    const needsGate = name === "enrol" && gate !== USUAL_GATE;
    const note = needsGate ? `${words} To act as readily as here, the device needs --gate ${gate}.` : words;
    return card(title, command(name, commands[name]), html("p", { class: "soft" }, note));
  });
  return [uses, card("The files", html("p", {}, "In ", html("code", {}, folder)), html("table", {}, rows))];
}

function command(name, line) {
  // Each word is a box, so that a line does not break at the dashes of an option.
  const words = line.split(/( )/).map((word) => (word.trim() ? html("span", {}, word) : word));
  const code = html("code", { id: `command-${name}` }, words);
  async function copy({ target }) {
    getSelection().selectAllChildren(code);
    const copied = navigator.clipboard.writeText(line).then(() => "Copied");
    target.textContent = await copied.catch(() => "Selected");
  }
  return html("div", { class: "command" }, code, button(`copy-${name}`, "Copy", copy));
}
