// Utility against report. Only reports that were cleared are drawn, and no line joins them.

const CHART = { height: 230, top: 40, right: 16, bottom: 42 };

function ticksOf(low, high, most) {
  const least = (high - low) / most;
  const power = 10 ** Math.floor(Math.log10(least));
  const step = [1, 2, 5, 10].map((factor) => factor * power).find((size) => size >= least);
  if (!step) return [low];
  const first = Math.ceil(low / step);
  const count = Math.floor(high / step + 1e-9) - first + 1;
  return Array.from({ length: count }, (_, place) => (first + place) * step);
}

function tickText(value) {
  const size = Math.abs(value);
  const isLong = size >= 1e6 || (size > 0 && size < 1e-3);
  return isLong ? Number(value.toPrecision(3)).toExponential().replace(/^-/, "−") : amount(value);
}

// Both charts have one scale, so that they can be compared by eye.
function scalesOf(slider, width) {
  const utilities = slider.curves.flatMap((curve) => (curve ? curve.utilities : []));
  const [least, most] = [Math.min(0, ...utilities), Math.max(0, ...utilities)];
  const room = (most - least) * 0.1;
  const [low, high] = room ? [least - room, most + room] : [-1, 1];
  const yTicks = ticksOf(low, high, 6);
  const left = 32 + 7.5 * Math.max(...yTicks.map((tick) => tickText(tick).length));
  const [right, bottom] = [width - CHART.right, CHART.height - CHART.bottom];
  const end = slider.reports.at(-1) || 1;
  return {
    left,
    right,
    bottom,
    yTicks,
    xTicks: ticksOf(0, end, Math.max(3, (right - left) / 55)),
    x: (report) => left + (report / end) * (right - left),
    y: (utility) => bottom - ((utility - low) / (high - low)) * (bottom - CHART.top),
  };
}

const line = (kind, x1, y1, x2, y2) => svg("line", { class: kind, x1, y1, x2, y2 });

const caption = (kind, x, y, text) => svg("text", { class: kind, x, y }, text);

function axesOf(slider, { left, right, bottom, xTicks, yTicks, x, y }) {
  const title = offerOf(slider).isJob ? "reported value" : "reported ask";
  return [
    yTicks.map((tick) => [
      line(tick ? "grid" : "axis", left, y(tick), right, y(tick)),
      caption("end", left - 12, y(tick) + 4, tickText(tick)),
    ]),
    xTicks.map((tick) => [
      line("axis", x(tick), bottom, x(tick), bottom + 4),
      caption("middle", x(tick), bottom + 18, tickText(tick)),
    ]),
    caption("middle", (left + right) / 2, bottom + 37, title),
    svg("g", { transform: "rotate(-90)" }, caption("middle", -(CHART.top + bottom) / 2, 10, "utility")),
  ];
}

function dotAt(x, y, gain, size) {
  const kind = `dot ${gainKind(gain)}`;
  if (!gain) return svg("circle", { class: kind, cx: x, cy: y, r: size * 0.75 });
  const up = Math.sign(gain) * size;
  const points = `${x},${y - up} ${x - size},${y + up * 0.8} ${x + size},${y + up * 0.8}`;
  return svg("polygon", { class: kind, points });
}

function chartOf(slider, curve, stop, width) {
  const scales = scalesOf(slider, width);
  const { left, right, bottom } = scales;
  const x = (at) => scales.x(slider.reports[at]);
  const y = (at) => scales.y(curve.utilities[at]);
  const cleared = [...slider.reports.keys()].filter((at) => curve.outcomes[at] !== null);
  const { truth } = slider;

  // The two flags have a row each, so that they never cover one another.
  function flag(kind, at, row, word) {
    const text = `${word} ${reportText(slider, at)}`;
    const half = text.length * 3.8;
    const middle = Math.min(Math.max(x(at), half), width - half);
    return [
      line(kind, x(at), CHART.top - 4, x(at), bottom),
      caption(`${kind} middle`, middle, row, text),
    ];
  }

  return [
    axesOf(slider, scales),
    line("truth", left, y(truth), right, y(truth)),
    flag("truth", truth, 30, "truth"),
    stop !== truth && flag("now", stop, 13, "report"),
    cleared.map((at) => line(`stem ${gainKind(curve.gains[at])}`, x(at), y(truth), x(at), y(at))),
    cleared.map((at) => dotAt(x(at), y(at), curve.gains[at], width < 420 ? 3 : 4)),
    svg("circle", { class: "ring truth", cx: x(truth), cy: y(truth), r: 6 }),
    cleared.includes(stop) && svg("circle", { class: "ring now", cx: x(stop), cy: y(stop), r: 9 }),
  ];
}

function nearestStop(slider, width, pixel) {
  const { x } = scalesOf(slider, width);
  const distances = slider.reports.map((report) => Math.abs(x(report) - pixel));
  return distances.indexOf(Math.min(...distances));
}
