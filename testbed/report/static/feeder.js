"use strict";
// The state of a feeder at one step, as the run's report and the dashboard both show it.
// A frame has `system`, a row of the steps table, and the other tables' columns as arrays.

const LEAST_KW = 0.001;
const clock = (time) => time.slice(0, 19).replace("T", " ");
const seriesColour = (number) => PALETTE.series[number % PALETTE.series.length];

function shade(share) {
  const place = Math.min(Math.max(share, 0), 1) * (PALETTE.scale.length - 1);
  const below = Math.min(Math.floor(place), PALETTE.scale.length - 2);
  const channel = (colour, k) => parseInt(colour.slice(1 + 2 * k, 3 + 2 * k), 16);
  const mixed = (k) => channel(PALETTE.scale[below], k) * (below + 1 - place) + channel(PALETTE.scale[below + 1], k) * (place - below);
  return `rgb(${[0, 1, 2].map((k) => Math.round(mixed(k)))})`;
}

/** An island keeps the colour of its number, unless an older one that is still there has it. */
function islandColours(numbers) {
  const colours = new Map();
  for (const number of [...new Set(numbers)].filter((island) => island > 0).sort((a, b) => a - b)) {
    const taken = new Set(colours.values());
    const choices = PALETTE.series.map((_, shift) => seriesColour(number - 1 + shift));
    colours.set(number, choices.find((colour) => !taken.has(colour)) ?? choices[0]);
  }
  return colours;
}

const supplyText = (island) => (island === null ? "dark" : island ? `island ${island}` : "on the grid");
const frequencyOf = ({ islands }, number) => islands.frequency_hz?.[islands.island.indexOf(number)];
const shedKw = ({ buses }, row) => buses.demand_kw[row] - buses.served_kw[row] - buses.curtailed_kw[row];

/** Each way of colouring gives the colour of a live bus, and a legend. */
const COLOURINGS = {
  Islands(meta, frame) {
    const { island } = frame.buses;
    const colours = islandColours(island);
    const legend = [...colours].map(([number, colour]) => [`Island ${number}, ${amount(frequencyOf(frame, number), 2)} Hz`, colour]);
    if (island.includes(0)) legend.unshift(["On the grid", PALETTE.on_grid]);
    return { colourOf: (row) => colours.get(island[row]) ?? PALETTE.on_grid, legend };
  },
  Microgrids(meta, { buses }) {
    const colours = new Map(meta.microgrid_names.map((name, row) => [name, seriesColour(row)]));
    return { colourOf: (row) => colours.get(buses.microgrid[row]), legend: [...colours] };
  },
  Voltage({ limits }, { buses }) {
    const { min_vm_pu: low, max_vm_pu: high } = limits;
    const top = Math.min(high, Math.max(1, low + 0.01, ...buses.vm_pu.map((pu) => Math.ceil(pu * 20 - 0.2) / 20)));
    const colourAt = (pu) => (pu < low || pu > high ? PALETTE.alarm : shade((pu - low) / (top - low)));
    const legend = [0, 0.25, 0.5, 0.75, 1].map((share) => [`${amount(low + share * (top - low), 3)} pu`, shade(share)]);
    return { colourOf: (row) => colourAt(buses.vm_pu[row]), legend: [...legend, ["Outside the limits", PALETTE.alarm]], graded: true };
  },
};

function feederView(meta, frame, colouring) {
  const { buses, branches, units } = frame;
  const { from, to } = meta.drawing.branches;
  const { colourOf, legend, graded } = COLOURINGS[colouring](meta, frame);
  const dark = buses.island.map((island) => island === null);
  const busColours = dark.map((isDark, row) => (isDark ? PALETTE.dark : colourOf(row)));
  const lines = (...texts) => texts.filter(Boolean).join("\n");
  return {
    busColours,
    dark,
    branchColours: graded ? to.map((bus, row) => (branches.closed[row] ? busColours[bus] : null)) : null,
    legend: dark.includes(true) ? [...legend, ["Dark", PALETTE.dark]] : legend,
    closed: branches.closed,
    faulted: branches.faulted,
    marked: from.map((bus, row) => branches.closed[row] && buses.microgrid[bus] !== buses.microgrid[to[row]]),
    markedLabel: "Microgrid boundary",
    shed: dark.map((isDark, row) => !isDark && shedKw(frame, row) > LEAST_KW),
    offline: units.online?.map((online) => !online),
    apart: meta.drawing.substations.map((bus) => buses.island[bus] !== 0),
    busNotes: (row) => lines(
      `${buses.microgrid[row]}, ${supplyText(buses.island[row])}`,
      !dark[row] && `${amount(buses.vm_pu[row], 4)} pu`,
      buses.demand_kw[row] && `${amount(buses.served_kw[row], 1)} of ${amount(buses.demand_kw[row], 1)} kW served`),
    branchNotes: (row) => lines(
      `${branches.closed[row] ? "closed" : "open"}${branches.faulted[row] ? ", faulted" : ""}`,
      `${amount(branches.p_kw[row], 1)} kW`,
      branches.loading_pct[row] !== null && `${amount(branches.loading_pct[row], 1)}% loaded`),
    unitNotes: (row) => lines(
      units.online[row] ? `${amount(units.p_kw[row], 1)} kW` : "offline",
      Number.isFinite(units.soc[row]) && `${amount(100 * units.soc[row], 1)}% charged`),
  };
}

/** A one-line diagram of frames, with buttons in `bar` that choose its colours. */
class Feeder {
  constructor(container, bar, meta, onPick) {
    Object.assign(this, { meta, colouring: "Islands", diagram: new OneLine(container, meta.drawing, onPick) });
    this.buttons = Object.keys(COLOURINGS).map((name) => html("button", { onclick: () => this.show(this.frame, name) }, name));
    bar.append(html("span", { class: "soft" }, "Colour by"), ...this.buttons);
    this.show();
  }

  show(frame, colouring = this.colouring) {
    Object.assign(this, { frame, colouring });
    for (const button of this.buttons) button.setAttribute("aria-pressed", button.textContent === colouring);
    this.diagram.show(frame ? feederView(this.meta, frame, colouring) : {});
  }
}

const eventKind = (event, kinds) => (Object.hasOwn(kinds, event.type) ? kinds[event.type] : "disturbance");
const eventTag = (event, kinds) => html("span", { class: `tag ${eventKind(event, kinds)}` }, String(event.type).replaceAll("_", " "));

function eventRow(event, kinds, time = clock(event.time)) {
  return html("tr", {}, ...[time, eventTag(event, kinds), event.subject, event.reason].map((cell) => html("td", {}, cell)));
}

/** A column whose heading is in `numeric` is aligned to the right. */
function table(headings, body, classes = "", numeric = []) {
  const head = headings.map((text) => html("th", { class: numeric.includes(text) ? "number" : undefined }, text));
  return html("table", { class: classes }, html("thead", {}, html("tr", {}, ...head)), body);
}
