// All hospitals: three plots, and the table.

const PARTS = [showHospitalTable, ...(facts.isEstimate ? [] : [drawOverview, drawFunnel, drawCaterpillar]), showModels];
const RATE_NAME = "Risk-adjusted rate";
const excessRatio = (value) => fixed(value, facts.ratio_decimals);
const comparator = `the ${facts.reference} rate`;

const hospitals = rowsOf("hospitals").map((row, at) => ({
  ...row, at, label: row.name ?? row.hospital_id, standing: Object.keys(facts.categoryNames).indexOf(row.category),
}));
// Only these are ranked, plotted by rate, or counted as peers.
const rated = hospitals.filter((row) => hasVerdict(row) && row.rate != null).sort((a, b) => a.rate - b.rate);
const pointing = (rows, figure) => ({
  customdata: rows.map(linkTo),
  hovertext: rows.map((row) => `${plain(row.label)}<br>${figure(row)}`),
  hoverinfo: "text",
});

// How many hospitals a plot lacks, and whether any of them stands out.
function leftOut(rows, why) {
  const flagged = ["better", "worse"].flatMap((category) => {
    const count = rows.filter((row) => row.category === category).length;
    return count ? [`${fixed(count)} rated ${category}`] : [];
  });
  return rows.length ? ` Left out: ${counted(rows.length, "hospital")} ${why}${flagged.length ? ` (${flagged.join(", ")})` : ""}.` : "";
}

function leftOutOfPlots() {
  const words = leftOut(hospitals.filter((row) => hasVerdict(row) && row.rate == null), "with a rating whose rate is withheld");
  return words && `${words} That ${facts.is_beside_others ? "often " : ""}goes with few deaths, so the rates shown may lean high.`;
}

function drawDistribution(holder, marked) {
  // Whole steps of the rounding, so that no bar catches more of them than its neighbours.
  const step = 10 ** -facts.decimals;
  const range = rated.length ? rated.at(-1).rate - rated[0].rate : 0;
  const size = step * Math.max(1, Math.round(range / step / Math.min(40, 3 * Math.sqrt(rated.length))) || 1);
  const bars = byCategory(rated, (rows, color) => ({
    type: "histogram", x: pluck(rows, "rate"), xbins: { start: -step / 2, size }, marker: { color }, hoverinfo: "y+name",
  }));
  const layout = {
    xaxis: rateAxis(RATE_NAME), yaxis: axis("Hospitals", rated.length < 20 ? { dtick: 1 } : {}),
    barmode: "stack", bargap: 0.06, shapes: comparatorLine(uprightLine), showlegend: true,
  };
  if (marked) {
    const xanchor = marked.rate > rated[0].rate + range / 2 ? "right" : "left";
    layout.shapes.push({ ...uprightLine(marked.rate), line: { color: INK, width: 3 } });
    layout.annotations = [{ x: marked.rate, xanchor, yref: "paper", y: 1, yanchor: "top", text: "This hospital", showarrow: false, bgcolor: "white", borderpad: 2, xshift: xanchor === "left" ? 3 : -3 }];
  }
  plot(holder, bars, layout);
}

const comparatorLine = (line) => (facts.rate == null ? [] : [line(facts.rate)]);

function drawOverview() {
  drawDistribution(byId("distribution"));
  for (const id of ["distribution", "caterpillar"]) byId(id).nextElementSibling.append(leftOutOfPlots());
}

function drawFunnel() {
  const isDrawn = (row) => row.oe_ratio != null && row.expected != null;
  const limits = rowsOf("funnel");
  const lines = ["inner", "outer"].flatMap((key) =>
    [1, -1].map((side) => ({
      x: pluck(limits, "expected"),
      y: limits.map((row) => Math.max(0, 1 + side * row[key])),
      mode: "lines",
      line: { color: NEUTRAL, width: 1, dash: key === "inner" ? "dot" : "solid" },
      hoverinfo: "skip",
      showlegend: false,
    })),
  );
  const points = byCategory(hospitals.filter(isDrawn), (rows) => ({
    x: pluck(rows, "expected"),
    y: pluck(rows, "oe_ratio"),
    ...pointing(rows, (row) => `${counted(row.observed, "death")}, ${fixed(row.expected, 1)} expected`),
  }));
  plot(byId("funnel"), [...lines, ...points], {
    xaxis: axis("Expected deaths"),
    yaxis: axis("Observed ÷ expected"),
    shapes: [levelLine(1)],
    showlegend: true,
  });
  const missing = hospitals.filter((row) => !isDrawn(row));
  const why = missing.every((row) => row.observed == null) ? "whose deaths are withheld" : "whose deaths are withheld or cannot be compared";
  byId("funnel").nextElementSibling.append(leftOut(missing, `of ${fixed(hospitals.length)}, ${why}`));
}

function drawCaterpillar() {
  const ranked = rated.map((row, at) => ({ ...row, rank: at + 1 }));
  const traces = byCategory(ranked, (rows) => ({
    x: pluck(rows, "rank"),
    y: pluck(rows, "rate"),
    ...pointing(rows, (row) => `${percent(row.rate)} (${intervalWords(row)})`),
  }));
  // One broken line for each category draws far faster than thousands of error bars.
  const intervals = byCategory(ranked, (rows, color) => ({
    x: rows.flatMap((row) => [row.rank, row.rank, null]),
    y: rows.flatMap((row) => [row.lower, row.upper, null]),
    mode: "lines",
    line: { color, width: 1.5 },
    opacity: 0.6,
    hoverinfo: "skip",
    showlegend: false,
  }));
  plot(byId("caterpillar"), [...intervals, ...traces], {
    xaxis: axis("Hospitals", { showgrid: false, showticklabels: false }),
    yaxis: rateAxis(RATE_NAME),
    shapes: comparatorLine(levelLine),
    showlegend: true,
  });
}

function showHospitalTable() {
  const rating = (row) => {
    const marks = hasVerdict(row) ? [row.borderline && "borderline", row.caution && "caution"].filter(Boolean) : [];
    return [verdict(row.category), marks.length > 0 && element("small", { title: row.caution ?? "" }, ` (${marks.join(", ")})`)];
  };
  const ifRated = (column) => ({ ...column, show: (row) => (hasVerdict(row) ? column.show(row) : "–") });
  const columns = [
    textColumn("Hospital", "label", (row) => element("a", { href: linkTo(row) }, row.label)),
    textColumn("Rating", "standing", rating),
    !facts.isEstimate && ifRated(numberColumn(RATE_NAME, "rate", percent)),
    !facts.isEstimate && ifRated(intervalColumn(percent)),
    facts.ratioName && numberColumn(facts.ratioName, "excess_ratio", excessRatio),
    numberColumn("Stays", "volume"),
    hospitals.some((row) => row.scored !== row.volume) && numberColumn("Scored", "scored"),
    numberColumn("Deaths", "observed"),
    hospitals.some((row) => row.name) && textColumn("Identifier", "hospital_id"),
    hospitals.some(place) && textColumn("Place", "state", place),
  ].filter(Boolean);
  // A hospital without a verdict sorts as one without a rate, as it is shown.
  const ordered = hospitals
    .map((row) => (hasVerdict(row) ? row : { ...row, rate: null, lower: null }))
    .sort((a, b) => hasVerdict(b) - hasVerdict(a) || collator.compare(a.label, b.label));
  const list = table("Hospitals", columns, ordered);
  byId("hospital-table").append(list);
  const show = filterHospitals(list, ordered, (category) =>
    [(row) => row.category === category, `with the rating “${facts.categoryNames[category]}”`]);
  for (const link of document.querySelectorAll(".tiles a")) {
    link.addEventListener("click", () => {
      [byId("search").value, byId("category").value] = ["", link.dataset.category];
      show();
    });
  }
}
