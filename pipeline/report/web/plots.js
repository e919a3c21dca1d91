// Plotly, with the report's look.

const COLOURS = { no_different: "#7d8b99", too_few_cases: "#c3cad1", better: "#0072b2", worse: "#c44a00" };
const INK = "#1c2733";
const FONT_SIZE = 12;
const SYMBOLS = { better: "triangle-down", worse: "triangle-up" };

// Plotly reads some HTML in its labels.
const plain = (text) => String(text).replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const pluck = (rows, key) => rows.map((row) => row[key]);
const axis = (title, more) => ({
  title: { text: title, standoff: 8 }, automargin: true, fixedrange: true, zeroline: false, gridcolor: "#e8ecef", ...more,
});
const rateAxis = (title, more) => axis(title, { tickformat: ".1~%", ...more });
const dashed = { color: INK, width: 1, dash: "dash" };
const levelLine = (y) => ({ type: "line", xref: "paper", x0: 0, x1: 1, y0: y, y1: y, line: dashed });
const uprightLine = (x) => ({ type: "line", yref: "paper", y0: 0, y1: 1, x0: x, x1: x, line: dashed });

function errorBars(rows, key, color, thickness = 1.5) {
  const gaps = (end) => rows.map((row) => Math.abs(row[end] - row[key]));
  return { array: gaps("upper"), arrayminus: gaps("lower"), symmetric: false, width: 0, thickness, color };
}

function plot(holder, traces, layout) {
  Plotly.purge(holder);
  holder.replaceChildren();
  holder.style.height = "";
  if (!traces.some((trace) => trace.x.length)) {
    holder.append(element("p", { className: "aside" }, "Nothing can be drawn: the figures are too few, or withheld."));
    return;
  }
  const { height = 320, ...rest } = layout;
  holder.style.height = `${height}px`;
  const look = {
    margin: { l: 10, r: 10, t: 10, b: 10 },
    font: { family: "system-ui, sans-serif", size: FONT_SIZE, color: INK },
    legend: { orientation: "h", y: 1, yanchor: "bottom" },
    showlegend: false,
    hovermode: "closest",
    dragmode: false,
  };
  Plotly.newPlot(holder, traces, { ...look, ...rest }, { displayModeBar: false, responsive: true });
  holder.on("plotly_click", ({ points }) => points[0].customdata && (location.hash = points[0].customdata));
}

// One trace for each category, the flagged ones on top.
function byCategory(rows, key, trace) {
  return Object.entries(COLOURS).flatMap(([category, color]) => {
    const own = rows.filter((row) => row[key] === category);
    const marker = { color, symbol: SYMBOLS[category] ?? "circle", size: rows.length > 500 ? 4 : 8 };
    return own.length ? [{ mode: "markers", name: facts.categoryNames[category], marker, ...trace(own, color) }] : [];
  });
}
