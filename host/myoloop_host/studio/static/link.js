// The page's link to the studio, which holds all state. Its addresses are relative, and so carry
// the token.

export const studio = {
  state: null, // What changes seldom.
  live: {}, // What changes many times a second.
  link: "connecting", // Then "open", "silent", "lost" or "closed".
  refusal: "", // Why the last action failed.
  onChange() {},
  onLive() {},
};

// A running studio sends many events a second. A decision older than this must not stay on show.
const SILENCE_MS = 1500;

function setLink(link) {
  if (studio.link === link) return;
  studio.link = link;
  if (link !== "open") studio.live = {};
  studio.onChange();
}

// A state comes with each answer as well as in the stream, and either may be first.
function adopt(state) {
  if (state.serial > (studio.state?.serial ?? 0)) studio.state = state;
}

export function connect() {
  const events = new EventSource("events");
  let watchdog;
  events.addEventListener("state", ({ data }) => {
    adopt(JSON.parse(data));
    studio.onChange();
  });
  events.addEventListener("live", ({ data }) => {
    studio.live = JSON.parse(data);
    setLink("open");
    studio.onLive();
    clearTimeout(watchdog);
    if (!studio.live.outage) watchdog = setTimeout(setLink, SILENCE_MS, "silent");
  });
  events.addEventListener("closed", () => {
    events.close();
    clearTimeout(watchdog);
    setLink("closed");
  });
  events.onerror = () => {
    clearTimeout(watchdog);
    setLink("lost");
  };
}

async function post(action, body) {
  try {
    const response = await fetch(`do/${action}`, { method: "POST", body: JSON.stringify(body) });
    const answer = await response.json();
    if (response.ok) adopt(answer);
    return answer.error ?? "";
  } catch {
    return "the studio does not answer";
  }
}

let last = Promise.resolve();

// Resolves to whether it was done. Actions arrive in the order in which they were asked for.
// A `body` that is a function gets the state that the actions before it have left.
export function act(action, body = {}) {
  last = last.then(async () => {
    studio.refusal = await post(action, body instanceof Function ? body(studio.state) : body);
    studio.onChange();
    return !studio.refusal;
  });
  return last;
}

export async function beginAfresh() {
  if (await act("begin", ({ wearer }) => ({ wearer }))) location.hash = "calibrate";
}

export const missingSlots = (state) => state.takes.filter((t) => !t.done).map((t) => t.slot);
export const slotsOf = (state, gestures) =>
  state.takes.map((take) => take.slot).filter(([gesture]) => gestures.includes(gesture));
