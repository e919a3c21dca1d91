// Area indicators by county.

const AT_RISK = {
  census_population: "residents",
  part_a_enrolment: "years of Medicare Part A enrolment",
  part_a_fee_for_service: "years of fee-for-service Part A enrolment",
  discharges: "discharges",
};

function showAreas() {
  const indicators = rowsOf("indicators");
  const available = indicators.filter((row) => row.is_available);
  const columns = [textColumn("Indicator", "indicator"), textColumn("Name", "name"), textColumn("Why", "reason")];
  byId("unavailable").append(table("Indicators that are not available", columns, indicators.filter((row) => !row.is_available), 50));
  const places = [textColumn("Level", "level"), textColumn("Code", "area"), textColumn("Why", "reason")];
  byId("unrated-areas")?.append(table("Areas without rates", places, rowsOf("unrated_areas"), 10));
  if (!available.length) {
    byId("unavailable").parentElement.open = true;
    return;
  }
  const choice = byId("indicator");
  choice.append(...available.map((row) => new Option(`${row.indicator} ${row.name}`, row.indicator)));
  choice.value = (available.find((row) => row.indicator === "PQI90") ?? available[0]).indicator;
  const show = () => showIndicator(available[choice.selectedIndex], byId("county").value.trim().toUpperCase());
  choice.addEventListener("change", show);
  byId("county").addEventListener("input", show);
  show();
}

function showIndicator(indicator, prefix) {
  const rows = rowsOf("areas", "indicator", indicator.indicator);
  const overall = rows.find((row) => row.county_fips === "all");
  const counties = rows.filter((row) => row !== overall && row.county_fips.startsWith(prefix));
  const key = rows.some((row) => row.adjusted_rate != null) ? "adjusted_rate" : "observed_rate";
  const scaled = (value) => (value == null ? null : Number((indicator.per * value).toPrecision(3)));
  // The decimals that give the highest rate its three digits serve for all.
  const highest = Math.max(...rows.map((row) => scaled(row[key]) ?? 0)) || 1;
  const format = (value) => fixed(scaled(value), Math.max(0, 2 - Math.floor(Math.log10(highest))));
  const points = counties
    .filter((row) => row[key] != null)
    .map((row) => ({ county: plain(row.county_fips), rate: scaled(row[key]), lower: scaled(row.lower), upper: scaled(row.upper) }))
    .sort((a, b) => a.rate - b.rate);
  const isCrowded = points.length > 60;
  const trace = {
    x: pluck(points, "county"), y: pluck(points, "rate"), mode: "markers", hoverinfo: "x+y",
    marker: { color: INK, size: isCrowded ? 3 : 8 },
    error_y: key === "adjusted_rate" ? errorBars(points, "rate", NEUTRAL, isCrowded ? 0.4 : 1.5) : {},
  };
  plot(byId("area-plot"), [trace], {
    xaxis: axis("County", { type: "category", showticklabels: !isCrowded, showgrid: false }),
    yaxis: axis(`Per ${fixed(indicator.per)}`, { rangemode: "tozero" }),
    shapes: overall[key] == null ? [] : [levelLine(scaled(overall[key]))],
  });
  byId("area-caption").textContent =
    `${key === "adjusted_rate" ? "Risk-adjusted" : "Observed"} rates per ${fixed(indicator.per)} ` +
    `${AT_RISK[indicator.denominator]} in ${indicator.calendar_year ? `calendar ${indicator.calendar_year}` : "the calendar year"}; ` +
    `the dashed line is all rated counties together. Code lists: ${indicator.list_version}.` +
    (indicator.is_projected ? " The population is projected, where no Census file has the year." : "");
  const columns = [
    textColumn("County", "county_fips", (row) => (row === overall ? "All counties" : row.county_fips)),
    numberColumn("Cases", "observed"),
    numberColumn("Observed", "observed_rate", format),
    ...(key === "adjusted_rate"
      ? [numberColumn("Risk-adjusted", key, format), intervalColumn(format), numberColumn("Smoothed", "smoothed_rate", format)]
      : []),
    ...(indicator.is_projected
      ? [textColumn("Population", "is_projected", (row) => (row.is_projected ? "Projected" : "Estimated"))]
      : []),
  ];
  const caution = element("p", { className: "alert" }, `Warning: ${indicator.caution}`);
  byId("area-filter").textContent =
    prefix && `Showing ${fixed(counties.length)} of ${fixed(rows.length - 1)}: only the counties whose code starts with “${prefix}”.`;
  // The same indicator keeps its table, and so the order that the reader chose.
  const holder = byId("area-table");
  if (holder.dataset.indicator !== indicator.indicator) {
    holder.dataset.indicator = indicator.indicator;
    holder.replaceChildren(...(indicator.caution ? [caution] : []), table("Counties", columns, []));
  }
  holder.lastChild.show([overall, ...counties]);
}
