// Unpacking the arrays that contents.py packs, and putting figures as results/wording.py does.

const NO_FIGURE = "–";
const Z_95 = 1.96;

async function inflated(text) {
  const letters = atob(text);
  const bytes = new Uint8Array(letters.length);
  for (let at = 0; at < bytes.length; at++) bytes[at] = letters.charCodeAt(at);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Response(stream).arrayBuffer();
}

async function floats(text) {
  const planes = new Uint8Array(await inflated(text));
  const bytes = new Uint8Array(planes.length);
  const count = planes.length / 4;
  for (let plane = 0; plane < 4; plane++) {
    for (let at = 0; at < count; at++) bytes[4 * at + plane] = planes[plane * count + at];
  }
  return new Float32Array(bytes.buffer);
}

// A scenario is given by `places`: the position of each control.
async function unpacked(data) {
  const sizes = data.controls.map((control) => control.labels.length);
  const arrays = new Map();
  for (const [name, { axes, data: text }] of Object.entries(data.arrays)) {
    arrays.set(name, { axes, values: await floats(text) });
  }
  const clocks = new TextDecoder().decode(await inflated(data.time.texts)).split("\n");
  const wall = new Float64Array(await inflated(data.time.wall));

  function slice(name, places, length) {
    if (!arrays.has(name)) return new Float32Array(length).fill(NaN);
    const { axes, values } = arrays.get(name);
    const row = axes.reduce((sum, axis) => sum * sizes[axis] + places[axis], 0);
    return values.subarray(row * length, (row + 1) * length);
  }
  return {
    time: { ...data.time, clocks, wall },
    has: (name) => arrays.has(name),
    value: (name, places) => slice(name, places, 1)[0],
    curve: (name, places) => slice(name, places, clocks.length),
  };
}

function decimal(value, digits) {
  return value.toLocaleString("en-US", {
    minimumFractionDigits: digits,
    maximumFractionDigits: digits,
    roundingMode: "halfEven",
  });
}

function counted(count, noun) {
  return `${decimal(count, 0)} ${noun}${count === 1 ? "" : "s"}`;
}

function capital(text) {
  return text.charAt(0).toUpperCase() + text.slice(1);
}

function waitText(seconds) {
  if (seconds < 120) return `${decimal(seconds, seconds < 9.95 ? 1 : 0)} s`;
  if (seconds < 3600) return `${decimal(seconds / 60, 1)} min`;
  const [minutes, hours] = [Math.round(seconds / 60), Math.round(seconds / 3600)];
  if (seconds < 48 * 3600) return `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
  return `${decimal(Math.floor(hours / 24), 0)} d ${hours % 24} h`;
}

function figureText(units, value) {
  if (Number.isNaN(value)) return NO_FIGURE;
  if (!Number.isFinite(value)) return "for ever";
  if (units === "1") return `${decimal(100 * value, 1)}%`;
  if (units === "s") return waitText(value);
  return decimal(value, units === "servers" || (value >= 1000 && units !== "h") ? 0 : 1);
}

// The size of a difference. That of two shares is in points.
function gapText(units, size) {
  return units === "1" ? `${decimal(100 * size, 1)} pts` : figureText(units, size);
}

function changeText(units, change) {
  if (!Number.isFinite(change)) return NO_FIGURE;
  const text = gapText(units, Math.abs(change));
  return text === gapText(units, 0) ? text : (change < 0 ? "−" : "+") + text;
}

// "± 0", or nothing, would read as sure where an event only turned up in no run.
function errorText(units, standardError) {
  if (standardError === 0) return "(no spread seen)";
  return standardError > 0 ? `± ${gapText(units, Z_95 * standardError)}` : "";
}
