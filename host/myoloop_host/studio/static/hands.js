// The gestures that have a drawing and an instruction. Each drawing is 200 by 200, with y downwards.
//
// A drawing is a stack of layers. A layer's shapes share one outline, so they merge into one body.

import { svg } from "./dom.js";

const OUTLINE = 5;

// A digit runs through its joints, given as x, y, x, y..., and narrows towards its tip.
function digit(width, ...joints) {
  const bones = [];
  for (let n = 0; n + 3 < joints.length; n += 2) {
    bones.push({ d: `M${joints.slice(n, n + 4).join(" ")}`, width: width * (1 - 0.04 * n) });
  }
  return bones;
}

const flesh = (d) => ({ d, width: 0 });
const turned = (transform, ...shapes) => shapes.flat(Infinity).map((shape) => ({ ...shape, transform }));
const group = (transform, ...children) => svg("g", { transform }, children);

const paint = (kind, extra, shapes) =>
  shapes.flat(Infinity).map(({ d, width, transform }) =>
    svg("path", { d, transform, class: kind, "stroke-width": width + extra }),
  );
const layer = (...shapes) => [paint("outline", OUTLINE, shapes), paint("skin", 0, shapes)];
const shaded = (...shapes) => [paint("outline", OUTLINE, shapes), paint("skin far", 0, shapes)];
// Hides the outline where a digit on a higher layer joins the hand.
const joint = (...shapes) => paint("skin", 0, shapes);
const crease = (d) => svg("path", { d, class: "crease" });
const motion = (d) => svg("path", { d, class: "motion" });

function nail(x, y, degrees) {
  const transform = `translate(${x} ${y}) rotate(${degrees})`;
  return svg("rect", { x: -3.7, y: -4, width: 7.4, height: 9, rx: 3.4, class: "nail", transform });
}

// The path `d` ends at x, y, heading this many degrees clockwise from the right.
const arrow = (d, x, y, degrees) => [
  motion(d),
  svg("path", {
    d: "M-3 -8 L11 0 L-3 8 Z",
    class: "arrowhead",
    transform: `translate(${x} ${y}) rotate(${degrees})`,
  }),
];

// Upright, with the thumb on the left: a right hand's back, or a left hand's palm.

const ARM_UP = [flesh("M76 204 L81 150 L119 150 L124 204 Z"), digit(38, 100, 150, 100, 151)];
const PALM = flesh("M81 152 C73 138 69 118 70 92 Q100 76 131 98 C133 120 128 138 119 152 Z");
const KNUCKLES = "M76 98 q4 -3 8 0 M92 94 q4 -3 8 0 M108 96 q4 -3 8 0 M121 104 q3 -2 6 0";
const PALM_LINES = "M76 108 Q98 118 97 146 M78 104 Q102 106 120 122 M92 99 Q112 106 128 106";

const FLAT = {
  body: [
    PALM,
    digit(20, 86, 140, 64, 120, 52, 98),
    digit(15, 78, 95, 76, 62, 75, 38),
    digit(15, 95, 90, 94, 54, 94, 27),
    digit(15, 111, 92, 112, 58, 112, 34),
    digit(13, 125, 102, 128, 74, 129, 55),
  ].flat(),
  nails: () => [
    [75, 39, 0], [94, 28, 0], [112, 35, 0], [129, 56, 2], [52, 99, -28],
  ].map((place) => nail(...place)),
};

function open() {
  const digits = [
    digit(20, 86, 140, 58, 122, 34, 106),
    digit(16, 79, 95, 66, 62, 57, 39),
    digit(16, 96, 90, 94, 52, 93, 23),
    digit(16, 112, 92, 121, 57, 127, 32),
    digit(14, 125, 103, 144, 80, 157, 63),
  ];
  const nails = [[57, 40, -21], [93, 24, 0], [127, 33, 13], [156, 64, 37], [35, 107, -56]];
  return [layer(ARM_UP, PALM, ...digits), nails.map((place) => nail(...place)), crease(KNUCKLES)];
}

function deviated(degrees) {
  const turn = `rotate(${degrees} 100 152)`;
  const swing = arrow("M106 8 Q146 4 176 24", 176, 24, 36);
  return [
    svg("path", { d: "M100 150 V8", class: "guide" }),
    layer(ARM_UP, turned(turn, FLAT.body)),
    group(turn, FLAT.nails(), crease(KNUCKLES)),
    degrees > 0 ? swing : group("matrix(-1 0 0 1 200 0)", swing),
  ];
}

// Seen from the palm, with the fingers curled into it. The index finger may be `raised`.
function clenched(raised) {
  const hand = flesh("M81 152 C66 138 62 116 66 88 L136 94 C140 120 132 140 119 152 Z");
  const index = raised ? digit(18, 75, 92, 74, 52, 74, 22) : [];
  return [
    layer(ARM_UP, hand, index, digit(22, 82, 138, 62, 114)),
    crease("M97 128 Q103 136 101 148"),
    layer(digit(16, 130, 84, 126, 110)),
    layer(digit(18, 113, 74, 110, 111)),
    layer(digit(18, 94, 70, 93, 108)),
    raised ? crease("M69 66 h10 M69 44 h10") : layer(digit(18, 75, 73, 76, 102)),
    layer(digit(21, 72, 128, 61, 111, 97, 103)),
    joint(digit(22, 82, 138, 65, 118)),
    nail(96, 103, 78),
  ];
}

// From the thumb's side, with the fingers to the right: a left hand, palm down.

const ARM_LEVEL = [flesh("M-4 78 L78 84 L78 116 L-4 124 Z"), digit(32, 78, 100, 79, 100)];
const HAND_LEVEL = flesh("M78 84 C96 82 114 78 130 82 L134 103 C120 116 98 121 78 116 Z");

function bent(degrees, lift, swing) {
  const turn = `rotate(${degrees} 78 100)`;
  return group(
    `translate(8 ${lift})`,
    svg("path", { d: "M80 100 H186", class: "guide" }),
    shaded(turned(turn, digit(13, 124, 102, 150, 108, 168, 116))),
    shaded(turned(turn, digit(14, 126, 96, 160, 99, 184, 105))),
    layer(
      flesh("M-12 78 H0 V124 H-12 Z"),
      ARM_LEVEL,
      turned(turn, HAND_LEVEL, digit(16, 126, 89, 158, 88, 186, 91)),
    ),
    group(
      turn,
      layer(digit(18, 98, 110, 118, 125, 141, 130)),
      joint(digit(22, 88, 105, 106, 108)),
      nail(140, 130, 102),
      crease("M157 84 v6 M173 86 v5"),
    ),
    swing,
  );
}

function rest() {
  return [
    svg("path", { d: "M-4 143 H196", class: "table" }),
    group(
      "translate(0 16)",
      shaded(digit(14, 130, 86, 168, 92, 184, 116)),
      shaded(digit(15, 128, 86, 160, 94, 171, 116)),
      layer(ARM_LEVEL, HAND_LEVEL, digit(16, 126, 89, 150, 97, 157, 116)),
      layer(digit(18, 96, 108, 116, 114, 136, 116)),
      joint(digit(24, 86, 102, 102, 104)),
      nail(135, 115, 95),
    ),
  ];
}

function pinch() {
  return group(
    "translate(0 22)",
    shaded(digit(13, 104, 80, 108, 46, 116, 22)),
    shaded(digit(15, 112, 78, 128, 42, 148, 22)),
    shaded(digit(15, 118, 78, 148, 50, 175, 42)),
    layer(
      ARM_LEVEL,
      flesh("M78 84 C90 78 102 68 120 68 L130 84 C122 96 122 108 126 120 C108 128 92 122 78 116 Z"),
      digit(17, 120, 78, 150, 73, 168, 88, 171, 104),
      digit(20, 98, 112, 134, 128, 165, 122),
    ),
    nail(164, 123, 80),
  );
}

function thumbsUp() {
  const hand = flesh("M70 84 C80 78 88 70 94 60 L140 70 L136 134 C110 138 88 130 70 116 Z");
  return group(
    "translate(8 24)",
    layer(flesh("M-12 78 H0 V124 H-12 Z"), ARM_LEVEL, hand, digit(22, 96, 76, 108, 42, 108, 12)),
    layer(digit(16, 120, 128, 142, 128)),
    layer(digit(18, 117, 111, 149, 111)),
    layer(digit(18, 115, 92, 152, 92)),
    layer(digit(18, 118, 73, 149, 73)),
    nail(107, 13, 0),
  );
}

// The forearm rolls, and ends with the hand's back or its palm towards the wearer.
function rolled(marks) {
  return [
    motion("M146 172 C146 160 54 160 54 172"),
    layer(ARM_UP, FLAT.body),
    marks,
    arrow("M146 172 C146 186 96 190 66 181", 66, 181, 198),
  ];
}

const mirrored = (drawing) => group("matrix(-1 0 0 1 200 0)", drawing);
const TAPPED = "M184 128 l12 -6 M184 140 h14 M180 152 l11 9";

// Each is drawn for a right hand. `brief` marks those that cannot be held.
export const GESTURES = new Map([
  ["rest", { how: "Let the hand and arm go slack.", draw: () => mirrored(rest()) }],
  ["fist", { how: "Close the hand into a fist.", draw: () => mirrored(clenched(false)) }],
  ["open", { how: "Open the hand and spread the fingers.", draw: open }],
  ["flexion", {
    how: "Bend the wrist towards the palm.",
    draw: () => mirrored(bent(58, -34, arrow("M180 110 Q184 140 172 164", 172, 164, 118))),
  }],
  ["extension", {
    how: "Bend the wrist back, as if to say stop.",
    draw: () => mirrored(bent(-62, 36, arrow("M182 90 Q184 58 172 36", 172, 36, -118))),
  }],
  ["radial", { how: "Tilt the flat hand towards the thumb.", draw: () => deviated(-26) }],
  ["ulnar", { how: "Tilt the flat hand towards the little finger.", draw: () => deviated(32) }],
  ["pronation", {
    how: "Roll the forearm so that the palm faces down.",
    draw: () => rolled([FLAT.nails(), crease(KNUCKLES)]),
  }],
  ["supination", {
    how: "Roll the forearm so that the palm faces up.",
    draw: () => mirrored(rolled(crease(PALM_LINES))),
  }],
  ["pinch", { how: "Press the thumb and index finger together.", draw: () => mirrored(pinch()) }],
  ["point", { how: "Point with the index finger.", draw: () => mirrored(clenched(true)) }],
  ["thumbs up", { how: "Make a fist and raise the thumb.", draw: () => mirrored(thumbsUp()) }],
  ["tap", {
    how: "Tap the index finger on the thumb.",
    draw: () => mirrored([pinch(), motion(TAPPED)]),
    brief: true,
  }],
]);

const STAR = "M100 66 l12 28 30 2 -22 20 6 30 -26 -16 -26 16 6 -30 -22 -20 30 -2 Z";
const OWN = {
  how: "Your own gesture. Make it the same way each time.",
  draw: () => [
    svg("g", { opacity: 0.3 }, layer(ARM_UP, FLAT.body)),
    svg("path", { d: STAR, class: "arrowhead" }),
  ],
};

const entry = (name) => GESTURES.get(name.toLowerCase()) ?? OWN;

export const instruction = (name) => entry(name).how;

// The name always stands beside it, so it is hidden from screen readers.
export function hand(name, leftArm) {
  const drawing = entry(name).draw();
  const attributes = { class: "hand", viewBox: "0 0 200 200", "aria-hidden": "true" };
  return svg("svg", attributes, leftArm ? mirrored(drawing) : drawing);
}
