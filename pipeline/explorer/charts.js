// One measure through time, drawn by uPlot. Along x, step k runs from k to k + 1.

const OWN = "#0072b2";
const OTHER = "#d55e00";
const QUIET = "#52606d";
const DAY = 86400;
const TICK_SECONDS = [1, 5, 15, 60, 300, 900, 1800, 3600, 7200, 10800, 21600, 43200, DAY];
const WAIT_TICKS = [
  0.001, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 30, 60, 120, 300, 600, 1200, 1800,
  ...[1, 2, 5, 10, 20, 50, 100, 200, 500, 1e3, 1e4, 1e5, 1e6, 1e9].map((hours) => 3600 * hours),
];

// Text from the store only ever enters the page through here or `textContent`.
function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

// The steps that start at a round time on the local clock, or else evenly spaced ones.
function timeTicks(time, most) {
  const steps = [...time.wall.keys()];
  let round = [];
  for (const seconds of TICK_SECONDS) {
    const found = steps.filter((step) => time.wall[step] % seconds === 0);
    if (found.length >= 2) round = found;
    if (found.length <= most) break;
  }
  const ticks = round.length ? round : steps;
  return ticks.filter((_, at) => at % Math.ceil(ticks.length / most) === 0);
}

function tickText(time, step) {
  const seconds = time.wall[step];
  const moment = new Date(1000 * seconds);
  if (seconds % DAY || time.wall.at(-1) - time.wall[0] < DAY) {
    return moment.toISOString().slice(11, seconds % 60 ? 19 : 16);
  }
  if (!time.isDated) return `day ${seconds / DAY + 1}`;
  return moment.toLocaleDateString("en-GB", { day: "numeric", month: "short", timeZone: "UTC" });
}

function valueTicks(units, ticks) {
  const plain = (value) => value.toLocaleString("en-US", { maximumSignificantDigits: 4 });
  if (units === "1") return ticks.map((tick) => `${plain(100 * tick)}%`);
  if (units !== "s") return ticks.map(plain);
  const [unit, size] = ticks[1] >= 3600 ? ["h", 3600] : ticks[1] >= 60 ? ["min", 60] : ["s", 1];
  return ticks.map((tick) => `${plain(tick / size)} ${unit}`);
}

class Chart {
  constructor(spec, numbers, parent, onPoint) {
    Object.assign(this, { spec, numbers });
    const { time } = numbers;
    const steps = time.clocks.length;
    this.edges = Array.from({ length: steps + 1 }, (_, step) => step);
    this.reading = element("span");
    this.now = element("div", { className: "now" });
    const frame = element("div", { className: "plot", role: "img", ariaLabel: spec.title });
    const caption = element("figcaption", {}, element("b", {}, spec.title), this.reading);
    this.figure = parent.appendChild(element("figure", {}, caption, frame));
    this.figure.dataset.name = spec.name;

    const line = (style) => ({ paths: uPlot.paths.stepped({ align: 1 }), points: { show: false }, ...style });
    const axis = { stroke: QUIET, grid: { stroke: "#e4e7eb", width: 1 }, ticks: { show: false } };
    const top = (most) => (spec.isLevel ? 1.02 : Math.max(1.05 * most, spec.units === "1" ? 0.01 : 1));
    const options = {
      width: frame.clientWidth,
      height: 150,
      legend: { show: false },
      cursor: { show: false },
      padding: [8, 16, 0, 0],
      scales: { x: { time: false }, y: { range: (_, least, most) => [0, top(most)] } },
      axes: [
        {
          ...axis,
          size: 26,
          splits: (plot) => timeTicks(time, Math.max(2, Math.floor(plot.width / 65))),
          values: (_, ticks) => ticks.map((step) => tickText(time, step)),
        },
        {
          ...axis,
          size: 56,
          space: 26,
          values: (_, ticks) => valueTicks(spec.units, ticks),
          ...(spec.units === "s" && { incrs: WAIT_TICKS }),
        },
      ],
      series: [
        {},
        line({ stroke: QUIET, width: 1.5, dash: [2, 3] }),
        line({ stroke: "transparent" }),
        line({ stroke: "transparent" }),
        line({ stroke: OTHER, width: 2, dash: [6, 4] }),
        line({ stroke: OWN, width: 2 }),
      ],
      bands: [{ series: [2, 3], fill: `${OWN}33` }],
    };
    this.plot = new uPlot(options, [this.edges, [], [], [], [], []], frame);
    this.plot.over.append(this.now);
    for (const kind of ["pointermove", "pointerdown"]) {
      this.plot.over.addEventListener(kind, (event) => {
        const step = Math.floor((steps * event.offsetX) / this.plot.over.clientWidth);
        onPoint(Math.min(Math.max(step, 0), steps - 1));
      });
    }
    new ResizeObserver(() => {
      if (frame.clientWidth) this.plot.setSize({ width: frame.clientWidth, height: options.height });
    }).observe(frame);
  }

  draw(places, pinned) {
    const { name, limit } = this.spec;
    this.own = this.numbers.curve(name, places);
    this.errors = this.numbers.curve(`${name}_se`, places);
    this.other = pinned && this.numbers.curve(name, pinned);
    const last = this.own.length - 1;
    const series = (valueAt) =>
      this.edges.map((edge) => {
        const value = valueAt(Math.min(edge, last));
        return Number.isFinite(value) ? value : null;
      });
    this.plot.setData([
      this.edges,
      series(() => limit),
      series((step) => this.own[step] + Z_95 * this.errors[step]),
      series((step) => this.own[step] - Z_95 * this.errors[step]),
      series((step) => this.other?.[step]),
      series((step) => this.own[step]),
    ]);
  }

  read(step) {
    const { units } = this.spec;
    const parts = [figureText(units, this.own[step]), errorText(units, this.errors[step])];
    if (this.other) parts.push(`(pinned ${figureText(units, this.other[step])})`);
    this.reading.textContent = parts.filter(Boolean).join(" ");
    const width = 100 / this.own.length;
    Object.assign(this.now.style, { left: `${step * width}%`, width: `${width}%` });
  }
}
