// The controls, and what they show. Every verdict was reached in verdicts.py; here it is worded.

const byId = (id) => document.getElementById(id);

function say(id, text) {
  Object.assign(byId(id), { textContent: text, hidden: !text });
}

// A slider for a range, else a list. Returns the function that sets it.
function addControl(parent, id, control, onMove) {
  const { title, labels, notes = [], isRange, inAll = 0 } = control;
  const input = isRange
    ? element("input", { id, type: "range", min: 0, max: labels.length - 1 })
    : element("select", { id });
  if (!isRange) labels.forEach((label, at) => input.add(new Option(label, at)));
  input.name = control.dim;
  input.hidden = labels.length === 1;
  input.addEventListener("input", () => onMove(Number(input.value)));
  const thinned = inAll > labels.length ? ` (${decimal(labels.length, 0)} of ${decimal(inAll, 0)})` : "";
  const value = element("span", { className: "value", hidden: !isRange && !input.hidden });
  const note = element("small");
  const label = element("label", { htmlFor: id }, title + thinned);
  parent.append(element("div", { className: "control" }, label, value, input, note));
  return (at) => {
    input.value = at;
    if (isRange) input.setAttribute("aria-valuetext", labels[at]);
    value.textContent = labels[at];
    note.textContent = notes[at] ?? "";
  };
}

class Explorer {
  constructor(data, numbers) {
    Object.assign(this, { data, numbers, value: numbers.value, pinned: null, customers: null });
    this.places = data.controls.map((control) => control.opening);
    const arrivals = numbers.curve("arrivals", this.places);
    this.step = arrivals.reduce((peak, count, step) => (count > arrivals[peak] ? step : peak), 0);
    this.hasTarget = numbers.has("met");
    this.options = data.controls.filter((control) => control.isOption);

    this.setters = data.controls.map((control, axis) =>
      addControl(byId("controls"), `control-${axis}`, control, (at) =>
        this.show(this.places.with(axis, at)),
      ),
    );
    const { clocks, atEnd } = numbers.time;
    const title = `Figures for the step${atEnd ? " (the queue at its end)" : ""} from`;
    const time = { dim: "time", title, labels: clocks, isRange: true };
    this.setStep = addControl(byId("day-controls"), "step", time, (step) => this.read(step));
    if (data.rows.concat(data.charts).some((each) => each.class !== null)) {
      const labels = ["All customers", ...data.classes];
      const classes = { dim: "customer_class", title: "Class of customers", labels };
      addControl(byId("controls"), "class", classes, (at) => {
        this.customers = at ? at - 1 : null;
        this.show(this.places);
      });
    }
    this.charts = data.charts.map(
      (spec) => new Chart(spec, numbers, byId("charts"), (step) => this.read(step)),
    );
    byId("pin").addEventListener("click", () => this.pin(this.places));
    byId("unpin").addEventListener("click", () => {
      this.pin(null);
      byId("pin").focus();
    });
    byId("show-cheapest").addEventListener("click", () => this.show(this.best()));
    this.show(this.places);
  }

  pin(places) {
    this.pinned = places;
    this.show(this.places);
  }

  show(places) {
    this.places = places;
    this.setters.forEach((set, axis) => set(places[axis]));
    this.showVerdict();
    this.showFigures();
    this.showDraws();
    this.showCheapest();
    this.showCurves();
  }

  labelsText(places, wanted = () => true) {
    const { controls } = this.data;
    return controls.flatMap((each, axis) => (wanted(each) ? each.phrases[places[axis]] : [])).join(", ");
  }

  source(places) {
    const name = this.data.sources[this.value("_decided", places)];
    if (this.value("checked", places)) return `by ${name}`;
    return `unchecked: by ${name}, an approximation that can be many points off`;
  }

  verdict(places) {
    const met = this.value("met", places);
    const checked = this.value("checked", places);
    if (!this.hasTarget) return checked ? ["open", "This scenario"] : ["doubtful", "Unchecked figures"];
    if (!checked) return ["doubtful", `Unchecked: it may ${met ? "meet" : "miss"} the target`];
    const text = `${met ? "Meets" : "Misses"} the target`;
    if (this.value("close", places)) return ["doubtful", `${text}, but by less than the method may be off`];
    return [met ? "met" : "missed", text];
  }

  // A figure as text, and whether it is within its limit, if it has one.
  figure(row, places) {
    const value = this.value(row.name, places);
    const text = figureText(row.units, value);
    if (row.limit == null || text === NO_FIGURE) return { text };
    const within = Boolean(this.value(`within:${row.name}`, places));
    // Rounding must not make a miss look like a hit.
    const looksMet = !within && text === figureText(row.units, row.limit);
    return { text: looksMet ? `${row.isLevel ? "<" : ">"} ${text}` : text, within };
  }

  // The hours and the figures that have a limit; `briefly`, the first to miss or else the first.
  outcome(places, briefly = false) {
    const aimed = this.data.rows.filter((row) => row.limit != null);
    const missed = aimed.filter((row) => this.figure(row, places).within === false);
    const rows = [this.data.rows[0], ...(briefly ? [...missed, ...aimed].slice(0, 1) : aimed)];
    const lower = (title) => title.charAt(0).toLowerCase() + title.slice(1);
    const texts = rows.map((row) => {
      const error = errorText(row.units, this.value(`${row.name}_se`, places));
      return `${lower(row.title)} ${this.figure(row, places).text} ${error}`.trim();
    });
    return texts.join(", ");
  }

  showVerdict() {
    const { places, pinned } = this;
    const [state, text] = this.verdict(places);
    byId("shown").dataset.state = byId("brief").dataset.state = state;
    say("verdict", text);
    say("brief", `${text}: ${this.outcome(places, true)}.`);
    say("labels", capital(this.labelsText(places)));
    const errors = this.data.rows.map((row) => this.value(`${row.name}_se`, places));
    let noise = errors.some((error) => error > 0) ? " With 95% confidence, its noise is within the ±." : "";
    if (errors.includes(0)) noise += " Where no spread was seen, an event may be too rare to have turned up.";
    say("source", `${capital(this.source(places))}.${noise}`);
    byId("source").classList.toggle("warning", !this.value("checked", places));
    const about = pinned && `${this.labelsText(pinned) || "this scenario"} (${this.source(pinned)})`;
    say("pinned", pinned ? `Pinned: ${about}.` : "");
    byId("pinned").classList.toggle("warning", Boolean(pinned) && !this.value("checked", pinned));
    byId("unpin").hidden = byId("pinned-key").hidden = !pinned;
  }

  showFigures() {
    const { places, pinned } = this;
    const cell = (row, at, className) => {
      const { text, within } = this.figure(row, at);
      const made = element("td", { className }, text);
      if (within !== undefined && this.value("checked", at)) {
        made.dataset.state = within ? "met" : "missed";
        made.prepend(element("span", { role: "img", ariaLabel: made.dataset.state }, within ? "✓ " : "✗ "));
      }
      const error = errorText(row.units, this.value(`${row.name}_se`, at));
      if (error) made.append(element("small", {}, error));
      return made;
    };
    const isWanted = (row) => row.class === null || row.class === this.customers || row.limit != null;
    const lines = this.data.rows.filter(isWanted).map((row) => {
      const line = element("tr", {}, element("th", { scope: "row" }, row.title), cell(row, places, ""));
      line.dataset.name = row.name;
      if (pinned) {
        const change = changeText(row.units, this.value(row.name, places) - this.value(row.name, pinned));
        line.append(cell(row, pinned, "beside"), element("td", { className: "beside" }, change));
      }
      return line;
    });
    byId("figures").replaceChildren(...lines);
    byId("figures").parentElement.classList.toggle("compared", Boolean(pinned));
    say("unrostered", this.unrostered(places));
  }

  unrostered(places) {
    if (!this.value("much_unrostered", places)) return "";
    const hours = this.value("unrostered_hours", places);
    return (
      `This counts on ${figureText("h", hours)} hours of work that nobody is rostered for: ` +
      "off duty, while closed, or after the last interval."
    );
  }

  showDraws() {
    const axis = this.data.controls.findIndex((control) => control.isDraw);
    if (axis < 0 || !this.hasTarget || this.data.controls[axis].labels.length === 1) return;
    const { labels, inAll } = this.data.controls[axis];
    const draws = labels.map((_, at) => this.places.with(axis, at));
    const lacking = (name) => draws.filter((places) => !this.value(name, places)).length;
    const scope = inAll > labels.length ? ` on this page, of the store’s ${decimal(inAll, 0)}` : "";
    const doubt = lacking("checked") ? ` (${decimal(lacking("checked"), 0)} unchecked)` : "";
    const share = `${decimal(lacking("met"), 0)} of the ${counted(draws.length, "draw")}`;
    say("draws", `This staffing misses the target in ${share}${scope}${doubt}.`);
  }

  // The cheapest option under the conditions shown, or else the closest.
  best() {
    const places = [...this.places];
    let option = this.value("best", places);
    for (const [axis, control] of [...this.data.controls.entries()].reverse()) {
      if (!control.isOption) continue;
      places[axis] = option % control.labels.length;
      option = Math.floor(option / control.labels.length);
    }
    return places;
  }

  showCheapest() {
    const count = this.options.reduce((product, each) => product * each.labels.length, 1);
    const inAll = this.options.reduce((product, each) => product * each.inAll, 1);
    byId("choice").hidden = !this.hasTarget || inAll === 1;
    if (byId("choice").hidden) return;
    const best = this.best();
    const met = this.value("met", best);
    const [unchecked, close] = ["unchecked_rivals", "close_rivals"].map((name) => this.value(name, best));
    const doubts = [];
    if (unchecked) {
      const stray = `${this.data.sources[0]}, an approximation that can be many points off`;
      doubts.push(`This rests on ${counted(unchecked, "unchecked option")}, by ${stray}.`);
    }
    if (close) {
      doubts.push(`For ${counted(close, "option")} the margin is less than the method may be off.`);
    }
    if (count < inAll) {
      const share = `${decimal(count, 0)} of the store’s ${decimal(inAll, 0)} options`;
      doubts.push(`This page has ${share}. One that is left out may ${met ? "be cheaper" : "meet the target"}.`);
    }
    const scope = count < inAll ? " on this page" : "";
    const titles = met
      ? [`Cheapest option${scope}`, `Cheapest option${scope}, unchecked`]
      : [`No option${scope} meets the target`, "Whether an option meets the target is open"];
    say("cheapest-title", titles[Number(unchecked > 0)]);
    const option = this.labelsText(best, (control) => control.isOption);
    const conditions = this.labelsText(best, (control) => !control.isOption && control.labels.length > 1);
    const answer = `${met ? capital(option) : `The closest is ${option}`}: ${this.outcome(best)}.`;
    say("cheapest", answer + (conditions ? ` That is for ${conditions}.` : ""));
    const notes = ["Options are compared by their server hours."];
    if (met && this.value("is_leanest", best)) notes.push("This is the leanest here, so a leaner one might do too.");
    if (this.data.carries) notes.push("Each day is carried over from a day with the same option.");
    say("cheapest-notes", notes.join(" "));
    say("cheapest-doubts", [...doubts, this.unrostered(best)].filter(Boolean).join(" "));
    byId("choice").dataset.state = doubts.length ? "doubtful" : met ? "met" : "missed";
    const isShown = best.every((at, axis) => at === this.places[axis]);
    say("show-cheapest", isShown ? "This option is shown" : "Show this option");
    byId("show-cheapest").ariaDisabled = isShown; // `disabled` would drop the keyboard's focus.
  }

  showCurves() {
    const { places, pinned, customers } = this;
    const own = this.data.charts.filter((spec) => spec.class === customers).map((spec) => spec.measure);
    for (const chart of this.charts) {
      const { class: of, measure } = chart.spec;
      chart.figure.hidden = of !== customers && (of !== null || own.includes(measure));
      chart.draw(places, pinned);
    }
    const doubted = [["shown", places], ["pinned", pinned]].filter(([, at]) => at && !this.value("checked", at));
    say("curves-unchecked", doubted.map(([which, at]) => `The ${which} curves are ${this.source(at)}.`).join(" "));
    this.read(this.step);
  }

  read(step) {
    this.step = step;
    this.setStep(step);
    for (const chart of this.charts) chart.read(step);
  }
}

(async () => {
  const data = JSON.parse(byId("data").textContent);
  const numbers = await unpacked(data);
  byId("layout").hidden = false;
  window.explorer = new Explorer(data, numbers);
  byId("waiting").hidden = true;
})();
