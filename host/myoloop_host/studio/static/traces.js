// The latest signal, drawn as a strip for each channel. A column holds each one's low and high.

const COLUMNS = 200;
const MARGIN = 26;
const QUIET_SHARE = 0.12; // Of a strip's height: rest must look quiet, not fill it.
const SCALE_KEPT = 0.998; // For each drawing, so that the scale does not jump between gestures.

export class Traces {
  #columns = [];
  #scale = 0;

  add(columns) {
    this.#columns = [...this.#columns, ...columns].slice(-COLUMNS);
  }

  // All sound channels share one scale, so that their strengths can be compared.
  draw(canvas, isFaulty) {
    if (!this.#columns.length) return;
    const { clientWidth: width, clientHeight: height } = canvas;
    const pixels = [width, height].map((length) => Math.round(length * devicePixelRatio));
    if (canvas.width !== pixels[0] || canvas.height !== pixels[1]) {
      [canvas.width, canvas.height] = pixels;
    }
    const channels = this.#columns[0].map((_, n) => centred(this.#columns.map((all) => all[n])));
    const sound = channels.filter((_, n) => !isFaulty(n));
    this.#scale = Math.max(SCALE_KEPT * this.#scale, ...sound.map(neededScale), 1e-12);
    const [strip, step] = [height / channels.length, (width - MARGIN) / COLUMNS];
    const pen = canvas.getContext("2d");
    pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    pen.clearRect(0, 0, width, height);
    pen.font = "13px system-ui, sans-serif";
    pen.textBaseline = "middle";
    channels.forEach((spans, channel) => {
      const middle = (channel + 0.5) * strip;
      const y = (value) => middle - (Math.max(-1, Math.min(1, value / this.#scale)) * strip) / 2.1;
      pen.fillStyle = isFaulty(channel) ? "#a8231b" : "#1f5493";
      pen.fillText(channel + 1, 0, middle);
      spans.forEach(([low, high], n) => {
        pen.fillRect(width - (spans.length - n) * step, y(high), step, y(low) - y(high) + 1);
      });
    });
  }
}

const median = (values) => values.sort((a, b) => a - b)[values.length >> 1];

function centred(spans) {
  const offset = median(spans.map(([low, high]) => (low + high) / 2));
  return spans.map(([low, high]) => [low - offset, high - offset]);
}

function neededScale(spans) {
  const reaches = spans.map(([low, high]) => Math.max(-low, high)).sort((a, b) => a - b);
  const at = (share) => reaches[Math.floor(share * reaches.length)];
  return Math.max(at(0.97), at(0.1) / QUIET_SHARE);
}
