// The division models.

function showModels() {
  const digits = (count) => (value) => fixed(value, count) ?? "–";
  const statuses = { converged: "Fitted", no_hospital_variance: "No difference between hospitals", not_estimable: "Not estimable" };
  const columns = [
    textColumn("Division", "label"), numberColumn("Stays", "volume"), numberColumn("Deaths", "observed"),
    numberColumn("Hospitals", "hospitals"), numberColumn("c-statistic", "c_statistic", digits(2)),
    numberColumn("Variance, τ²", "tau2", digits(3)), numberColumn("Median odds ratio", "median_odds_ratio", digits(2)),
    textColumn("Status", "status", (row) => statuses[row.status]),
  ];
  byId("model-table").append(table(columns, models));
  const choice = byId("division");
  choice.append(...models.map((row) => new Option(row.label, row.division)));
  choice.value = [...models].sort((a, b) => b.observed - a.observed || b.volume - a.volume)[0].division;
  choice.addEventListener("change", () => showDivision(choice.value));
  showDivision(choice.value);
  if (columnsOf.correlations) drawCorrelations();
}

function showDivision(division) {
  const points = rowsOf("calibration", "division", division);
  const [x, y] = [pluck(points, "expected_rate"), pluck(points, "observed_rate")];
  const top = 1.05 * Math.max(...x, ...y);
  plot(byId("calibration"), [{ x, y, mode: "markers", marker: { color: COLOURS.better, size: 9 }, hoverinfo: "x+y" }], {
    height: 380,
    xaxis: rateAxis("Expected", { range: [0, top] }),
    yaxis: rateAxis("Observed", { range: [0, top] }),
    shapes: [{ type: "line", x0: 0, y0: 0, x1: top, y1: top, line: dashed }],
  });
  const ratio = (value) => (value == null ? null : String(value));
  const columns = [textColumn("Risk factor", "label"), numberColumn("Odds ratio", "odds_ratio", ratio), intervalColumn(ratio)];
  const ratios = rowsOf("odds_ratios", "division", division).sort((a, b) => b.odds_ratio - a.odds_ratio);
  const note = element("p", { className: "aside" }, models.find((row) => row.division === division).note);
  byId("odds-ratios").replaceChildren(table(columns, ratios, 10), note);
}

function drawCorrelations() {
  const pairs = rowsOf("correlations");
  const labels = (key) => pairs.map((row) => plain(divisionLabel(row[key])));
  const cells = {
    type: "heatmap", x: labels("division"), y: labels("other_division"), z: pluck(pairs, "correlation"),
    zmin: -1, zmax: 1, xgap: 1, ygap: 1, colorscale: [[0, COLOURS.worse], [0.5, "#fff"], [1, COLOURS.better]],
    colorbar: { thickness: 10, outlinewidth: 0 },
    texttemplate: innerWidth > 700 ? "%{z:.2f}" : "",
    hovertext: pairs.map((row) => between(row.lower, row.upper, (value) => fixed(value, 2))),
    hovertemplate: "%{x}<br>%{y}<br>%{z:.2f} (%{hovertext})<extra></extra>",
  };
  plot(byId("correlations"), [cells], {
    height: 170 + 26 * Math.sqrt(pairs.length),
    xaxis: axis("", { type: "category", showgrid: false, dtick: 1, tickfont: { size: 10 } }),
    yaxis: axis("", { type: "category", showgrid: false, dtick: 1, tickfont: { size: 10 }, autorange: "reversed" }),
  });
}
