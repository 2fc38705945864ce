"use strict";
// The house style of plotly's charts.

const AXIS = {
  gridcolor: "#eceff3", linecolor: PALETTE.pale, zerolinecolor: PALETTE.pale, automargin: true, ticklabelstandoff: 4,
  title: { standoff: 8, font: { size: 12 } },
};
const CHART_TEMPLATE = {
  layout: {
    font: { family: "system-ui, sans-serif", size: 12, color: "#52606d" },
    colorway: PALETTE.series,
    margin: { l: 60, r: 16, t: 28, b: 32 },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal" },
    hoverlabel: { namelength: -1 },
    xaxis: AXIS,
    yaxis: AXIS,
  },
};
const CHART_CONFIG = {
  responsive: true,
  displaylogo: false,
  modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
};
const linkedCharts = [];

function zoomLinkedCharts(range, except) {
  for (const chart of linkedCharts) {
    const shown = range ?? chart.wholeRange;
    if (chart !== except) Plotly.update(chart, {}, shown ? { "xaxis.range": [...shown] } : { "xaxis.autorange": true });
  }
}

WIDGETS.chart = async (element, { traces, layout, linked }) => {
  // Plotly takes its container's height when the window is resized.
  element.style.height = `${layout.height}px`;
  element.wholeRange = layout.xaxis?.range?.slice();
  await Plotly.newPlot(element, traces, { template: CHART_TEMPLATE, ...layout }, CHART_CONFIG);
  if (!linked) return;
  linkedCharts.push(element);
  element.on("plotly_relayout", (change) => {
    const { autorange, range } = element.layout.xaxis;
    if (Object.keys(change).some((key) => key.startsWith("xaxis"))) zoomLinkedCharts(autorange ? null : range, element);
  });
};
