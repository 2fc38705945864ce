"use strict";
// The parts of a run's report that answer to the reader.

const report = { events: [], kinds: {} };

WIDGETS.moments = (element, { meta, frames, first }) => {
  const slider = html("input", { type: "range", min: 0, max: frames.length - 1, "aria-label": "Moment", oninput: () => show(+slider.value) });
  const move = (text, label, by) => html("button", { "aria-label": label, onclick: () => show(+slider.value + by) }, text);
  const [time, chips, caption] = [html("output"), html("div", { class: "bar chips" }), html("tbody")];
  const bar = html("div", { class: "bar" }, move("‹", "Earlier", -1), move("›", "Later", 1), time, slider);
  element.append(bar, chips);
  const feeder = new Feeder(element, bar, meta);
  element.append(html("div", { class: "scroll caption" }, html("table", { class: "events" }, caption)));

  function show(index) {
    slider.value = index;
    const frame = frames[slider.value];
    const { system } = frame;
    const chip = (label, kw) => html("span", {}, `${label} `, html("b", {}, power(kw)));
    feeder.show(frame);
    time.textContent = clock(system.time);
    chips.replaceChildren(
      chip("Demand", system.demand_kw), chip("Served", system.served_kw), chip("Curtailed", system.curtailed_kw),
      chip("Unserved", system.unserved_kw), chip("Import", system.import_kw));
    const now = report.events.filter((event) => event.time === system.time);
    const isRoutine = (event) => eventKind(event, report.kinds) === "routine";
    now.sort((one, other) => isRoutine(one) - isRoutine(other));
    caption.replaceChildren(...now.map((event) => eventRow(event, report.kinds, event.time.slice(11, 19))));
  }

  report.showMoment = (when) => {
    show(when ? frames.findLastIndex((frame) => frame.system.time <= when) : first);
    if (when) element.scrollIntoView({ behavior: "smooth", block: "center" });
  };
  report.showMoment();
};

WIDGETS.periods = (element, periods) => {
  const buttons = periods.map(([first, last]) => {
    const margin = (asMs(last) - asMs(first)) / 8;
    const range = [asMs(first) - margin, asMs(last) + margin].map((ms) => new Date(ms).toISOString().slice(0, -1));
    const until = clock(last).slice(first.slice(0, 10) === last.slice(0, 10) ? 11 : 5, 16);
    return html("button", { onclick: () => zoomLinkedCharts(range) }, `${clock(first).slice(5, 16)} to ${until}`);
  });
  element.parentElement.className = "";
  element.append(html("div", { class: "bar" }, html("span", { class: "soft" }, "Zoom to"),
    html("button", { onclick: () => zoomLinkedCharts(null) }, "The whole run"), ...buttons));
};

WIDGETS.transients = (element, { transients, nominal_hz }) => {
  const numeric = ["Short, kW", "RoCoF, Hz/s", "Nadir, Hz", "Peak, Hz", "Shed, kW"];
  const rows = transients.map((transient, row) => {
    const { time, cause, buses, collapsed, imbalance_kw, rocof_hz_per_s, nadir_hz, peak_hz, shed_kw } = transient;
    const figures = [amount(imbalance_kw), amount(rocof_hz_per_s, 2), amount(nadir_hz, 2), amount(peak_hz, 2), amount(shed_kw)];
    return html("tr", { tabindex: 0, onclick: () => show(row), onfocus: () => show(row) },
      html("td", {}, `${cause} `, collapsed ? html("span", { class: "tag disturbance" }, "collapsed") : "",
        html("div", { class: "soft brief", title: buses }, `${clock(time).slice(5)}, ${buses}`)),
      ...figures.map((text) => html("td", { class: "number" }, text)));
  });
  const chart = html("div", { style: { height: "340px" } });
  const list = html("div", { class: "scroll" }, table(["Cause", ...numeric], html("tbody", {}, ...rows), "pick", numeric));
  element.append(html("div", { class: "split" }, list, chart));

  function show(chosen) {
    rows.forEach((row, index) => row.setAttribute("aria-selected", index === chosen));
    const { trace = { x: [0], y: [nominal_hz] }, rocof_hz_per_s: rocof, nadir_hz, peak_hz, collapsed } = transients[chosen];
    const falls = nominal_hz - nadir_hz >= peak_hz - nominal_hz;
    const extreme = falls ? nadir_hz : peak_hz;
    const at = trace.y.indexOf(falls ? Math.min(...trace.y) : Math.max(...trace.y));
    const reach = Math.min(Math.abs((extreme - trace.y[0]) / rocof) || 0, trace.x.at(-1));
    const line = (name, x, y, style) => ({ name, x, y, mode: "lines", line: style });
    Plotly.react(chart, [
      line("Frequency", trace.x, trace.y, { color: PALETTE.blue, width: 2 }),
      line(`Initial RoCoF ${amount(rocof, 2)} Hz/s`, [0, reach], [trace.y[0], trace.y[0] + rocof * reach], { color: PALETTE.orange, dash: "dot" }),
      line("Nominal", [0, trace.x.at(-1)], [nominal_hz, nominal_hz], { color: PALETTE.grey, width: 1, dash: "dash" }),
      { name: `${falls ? "Nadir" : "Peak"} ${amount(extreme, 2)} Hz`, x: [trace.x[at]], y: [extreme], mode: "markers", marker: { color: PALETTE.alarm, size: 9 } },
      { name: "Collapse", visible: collapsed, x: trace.x.slice(-1), y: trace.y.slice(-1), mode: "markers", marker: { color: PALETTE.ink, size: 11, symbol: "x" } },
    ], {
      template: CHART_TEMPLATE,
      xaxis: { title: { text: "seconds after the disturbance" } }, yaxis: { title: { text: "Hz" }, hoverformat: ".3f" },
    }, CHART_CONFIG);
  }

  const strayed = transients.map(({ nadir_hz, peak_hz }) => Math.max(nominal_hz - nadir_hz, peak_hz - nominal_hz));
  const worst = strayed.indexOf(Math.max(...strayed));
  show(worst);
  list.scrollTop = rows[worst].offsetTop - 60;
};

WIDGETS.timeline = (element, { events, kinds }) => {
  Object.assign(report, { events, kinds });
  const labels = { disturbance: "Disturbances", recovery: "Recovery", switching: "Switching", load: "Shedding", routine: "Schedules and flexibility" };
  const rows = events.map((event) => filled(eventRow(event, kinds), { onclick: () => report.showMoment(event.time) }, []));
  const kindOf = events.map((event) => eventKind(event, kinds));
  const search = html("input", { type: "search", placeholder: "Search", "aria-label": "Search the events", oninput: filter });
  const onlyRoutine = kindOf.every((kind) => kind === "routine");
  const boxes = {};
  const choices = Object.entries(labels).map(([kind, label]) => {
    boxes[kind] = html("input", { type: "checkbox", checked: kind !== "routine" || onlyRoutine, onchange: filter });
    return html("label", {}, boxes[kind], ` ${label} (${amount(kindOf.filter((other) => other === kind).length)}) `);
  });

  function filter() {
    const wanted = search.value.toLowerCase();
    rows.forEach((row, k) => (row.hidden = !boxes[kindOf[k]].checked || !row.textContent.toLowerCase().includes(wanted)));
  }

  element.append(
    html("div", { class: "bar" }, ...choices, html("span", { class: "grow" }), search),
    html("div", { class: "scroll" }, table(["Time", "Event", "Subject", "Reason"], html("tbody", {}, ...rows), "events pick")));
  filter();
  report.showMoment();
};
