// The page of a county, region or state.

const reasonsFor = (area, isWhole) =>
  unrated.filter((row) => row.level === area.level && row.area === area.area && (row.stratified_by === "all") === isWhole);

function showArea(view, area) {
  const [indicatorChoice, spanChoice] = [element("select", { id: "area-indicator" }), element("select", { id: "area-span" })];
  const [every, detail] = [element("section", { id: "every" }), element("section", { id: "detail" })];
  const members = area.level === "region" ? countiesIn(area).map((county) => county.name).join("; ") : "";
  const about = [area.level !== "region" && `FIPS code ${area.area}`, area.region && `Region: ${area.region}`, members];
  view.replaceChildren(
    element("p", { className: "screen" }, element("a", { href: "#find" }, "← All areas")),
    element("h2", {}, area.name),
    aside(about.filter(Boolean).join(" · ")),
    ...reasonsFor(area, true).map(({ reason }) => element("p", { className: "alert" }, `Some or all rates are missing. ${reason}`)),
    element("div", { className: "controls" }, element("label", {}, "Period ", spanChoice)),
    every,
    element("div", { className: "controls" }, element("label", {}, "Indicator ", indicatorChoice)),
    detail,
  );
  const show = () => {
    showChoices(indicatorChoice, spanChoice);
    every.replaceChildren(...everyIndicator(area, (indicator) => ((chosen.indicator = indicator), show(), detail.scrollIntoView())));
    detail.replaceChildren(...oneIndicator(area, chosen.indicator));
  };
  fillChoices(indicatorChoice, spanChoice, show);
  show();
}

function trendWords(trend) {
  if (trend.status !== "shown") return trend.status === "withheld" ? null : "–";
  return element("span", { className: trend.trend }, namesOf("trend")[trend.trend]);
}

function everyIndicator(area, choose) {
  const { span } = chosen;
  const state = area.level === "state" ? undefined : stateOf(area);
  const rows = indicators.map((indicator) => ({
    ...indicator, ...ratesOf(area, indicator, span), own: indicator, basis: basisOf(indicator, span),
    state: state ? ratesOf(state, indicator, span) : {},
  }));
  if (rows.every((row) => row.status === "missing")) {
    return [element("p", { className: "lead" }, `The files give no rates for ${area.name} in ${periodOf(span)}. Nothing is suppressed here.`)];
  }
  const benchmark = rows.some((row) => row.versus_state) ? "versus_state" : "versus_reference";
  const named = (kind) => rows.filter((row) => standing(row, benchmark) === kind).map((row) => row.name);
  const [against, withheld] = [benchmark === "versus_state" ? state.name : "the reference rate", named("withheld").length];
  const found = (kind) => named(kind).length > 0 && [element("b", { className: kind }, STANDINGS[kind]), ` than ${against}: ${named(kind).join("; ")}. `];
  const lead = element("p", { className: "lead" }, `In ${periodOf(span)}: `, found("higher") || `no rate that is shown is clearly higher than ${benchmark === "versus_state" ? "that of " : ""}${against}. `,
    found("lower"), withheld > 0 && `Withheld to protect small counts: ${withheld} of ${counted(rows.length, "rate")}.`);
  const groups = Map.groupBy(rows.filter((row) => row.basis), (row) =>
    `Calendar ${periodOf(span)}. Rates are ${unitOf(row)}. Release: ${row.basis.release}. Risk model: ${row.basis.model}.` +
    (row.basis.has_model ? ` The reference is ${referenceWords(row.basis)}.` : "") + (row.basis.has_break ? " Break: these years differ in release or method." : ""));
  const open = (row) => element("a", { href: addressOf(area), onclick: (event) => (event.preventDefault(), choose(row.own)) }, titleOf(row));
  const columns = [
    textColumn("Indicator", "indicator", (row) => [open(row), projectedMark(row), row.caution ? "\u00a0‡" : "",
      unitOf(row) === unitOf(rows[0]) ? "" : element("small", {}, unitOf(row))]),
    COLUMNS.main, ...(state ? [COLUMNS.state] : []), COLUMNS.interval, COLUMNS.cases, COLUMNS.observed,
    ...(state ? [{ ...numberColumn("State's rate", "indicator"), show: (row) => cell((own) => rate(own.main_rate))(row.state) }] : []),
    { ...numberColumn("Reference rate", "indicator"), show: (row) => (row.basis?.has_model ? rate(row.basis.reference_rate) : "–") },
    COLUMNS.reference,
    ...(Object.keys(columnsOf.trends).length ? [textColumn("Trend", "indicator", (row) => trendWords(trendOf(area, row)))] : []),
  ];
  const notes = [
    ...[...groups].map(([words, own]) => (groups.size > 1 ? `${own.map((row) => row.indicator).join(", ")}: ${words}` : words)),
    rows.some((row) => row.is_projected) && PROJECTED,
    rows.some((row) => row.caution) && "‡ The files lack a field that the indicator uses; its own section says which.",
  ];
  return [lead, table("Every indicator", columns, rows, Infinity), ...notes.filter(Boolean).map((note) => element("p", { className: "aside basis" }, note))];
}

function oneIndicator(area, indicator) {
  const row = ratesOf(area, indicator, chosen.span);
  const tile = (title, value, small) =>
    element("div", {}, element("dt", {}, title), element("dd", {}, value ?? "–", value != null && small && element("small", {}, small)));
  const limits = (prefix) => between(row[`${prefix}lower`], row[`${prefix}upper`], rate);
  const figures = row.status === "shown"
    ? element("dl", { className: "tiles" },
      tile("Cases", fixed(row.observed), row.expected != null && `${fixed(row.expected, 1)} expected`),
      tile("Denominator", fixed(row.population) + projectedMark(row), `Observed rate ${rate(row.observed_rate)}`),
      tile("Risk-adjusted rate", rate(row.adjusted_rate), `${facts.level} intervals: AHRQ's ${limits("")}; exact ${limits("exact_")}`),
      tile("Smoothed rate", rate(row.smoothed_rate), `Reliability ${fixed(row.reliability, 2)}`),
      tile("Standardized rate", rate(row.standardized_rate), `${facts.level} interval ${limits("standardized_")}`))
    : element("p", {}, row.status === "withheld" ? "This rate is withheld to protect a small count, its own or another's." : "The files give no such rate.");
  return [
    element("h2", {}, `${titleOf(indicator)}, ${periodOf(chosen.span)}`), figures, ...basisNote(indicator, chosen.span, [row]),
    ...trendSection(area, indicator), ...strataSection(area, indicator),
  ];
}

function trendSection(area, indicator) {
  const years = spans.filter((span) => span.first === span.last && basisOf(indicator, span));
  const heading = element("h3", {}, "Trend");
  if (years.length < 2) return [heading, aside("A trend needs the area rates of earlier years.")];
  const over = (own) => years.map((span) => ({ year: span.last, ...basisOf(indicator, span), ...ratesOf(own, indicator, span) }));
  const [rows, trend, state] = [over(area), trendOf(area, indicator), area.level === "state" ? undefined : stateOf(area)];
  const change = trend.annual_change == null ? "" : `${trend.annual_change > 0 ? "+" : ""}${fixed(100 * trend.annual_change, 1)}% a year at equal ages, `;
  const test = trend.status === "shown"
    ? [trendWords(trend), ` from ${trend.first_year} to ${facts.year} (${change}p ${trend.p_value < 0.0001 ? "< 0.0001" : `= ${trend.p_value}`}).`]
    : [trend.status === "withheld" ? "The test of change is withheld, as one of its years is." : "There is no test of change."];
  const columns = [
    textColumn("Year", "year", (row) => `${row.year}${projectedMark(row)}`),
    COLUMNS.cases, COLUMNS.observed, COLUMNS.standardized, COLUMNS.adjusted,
    { ...numberColumn("Reference rate", "reference_rate"), show: (row) => (row.has_model ? rate(row.reference_rate) : "–") },
    textColumn("Release and risk model", "release", (row) => [row.has_break ? element("b", {}, "Break. ") : "", `${row.release}. ${row.model}.`]),
  ];
  return [heading, element("p", {}, test), trendFigure(rows, state && over(state), state, indicator), table("Years", columns, rows),
    aside(`Each risk-adjusted rate is on the scale of its own year's model. ${rows.some((row) => row.is_projected) ? PROJECTED : ""}`)];
}

function trendFigure(rows, ofState, state, indicator) {
  const key = rows.some((row) => row.standardized_rate != null) ? "standardized_rate" : "observed_rate";
  if (rows.every((row) => row[key] == null)) return "";
  const highest = Math.max(...[...rows, ...(ofState ?? [])].map((row) => row[key] ?? 0), ...rows.map((row) => row.standardized_upper ?? 0)) || 1;
  const power = 10 ** Math.floor(Math.log10(highest / 4));
  const step = power * [1, 2, 5, 10].find((size) => size * power * 4 >= highest);
  const ticks = Array.from({ length: Math.ceil(highest / step) + 1 }, (_, at) => at * step);
  const x = (year) => 90 + (380 * (year - rows[0].year)) / (facts.year - rows[0].year);
  const y = (value) => 180 - (170 * value) / ticks.at(-1);
  const line = (x1, y1, x2, y2, kind = "") => drawn("line", { x1, y1, x2, y2, class: kind });
  // No line crosses a break, or a year without a rate.
  const joins = (own, kind) => own.slice(1).flatMap((row, at) =>
    (row[key] != null && own[at][key] != null && row.has_break === own[at].has_break && row.release === own[at].release
      ? [line(x(own[at].year), y(own[at][key]), x(row.year), y(row[key]), kind)] : []));
  const words = `${key === "observed_rate" ? "Observed rate" : `Standardized rate with its ${facts.level} interval,`} ${unitOf(indicator)}.`;
  const picture = drawn("svg", { class: "trend", viewBox: "0 0 500 205", role: "img", "aria-label": words },
    ticks.flatMap((tick) => [line(60, y(tick), 500, y(tick), "grid"), drawn("text", { x: 54, y: y(tick) + 4, "text-anchor": "end" }, tick.toLocaleString("en-US"))]),
    rows.map((row) => drawn("text", { x: x(row.year), y: 200, "text-anchor": "middle" }, row.year)),
    joins(ofState ?? [], "state"), joins(rows),
    rows.filter((row) => row.standardized_upper != null).map((row) => line(x(row.year), y(row.standardized_lower), x(row.year), y(row.standardized_upper))),
    rows.filter((row) => row[key] != null).map((row) => drawn("circle", { cx: x(row.year), cy: y(row[key]), r: 4 })));
  return element("figure", {}, picture, element("figcaption", {}, words, state && ` The dashed line is ${state.name}.`));
}

function strataSection(area, indicator) {
  const heading = element("h3", {}, `By age, sex and race, ${facts.year}`);
  const [list, whole] = [columnsOf.strata[indicator.indicator]?.[area.place] ?? [], ratesOf(area, indicator, ownSpans[0])];
  const gaps = reasonsFor(area, false).map((row) => aside(`Some rates by ${row.stratified_by} are missing. ${row.reason}`));
  if (area.level === "region") return [heading, aside("Counties and states have these.")];
  if (!list.length) return [heading, aside(whole.status === "missing" ? "The files give no such rates." : "All are withheld to protect small counts."), ...gaps];
  const rows = list.flatMap((number, at) => (at % 2 ? [] : [{ by: facts.strata[number][0], stratum: facts.strata[number][1], ...unpacked(list[at + 1], "strata") }]));
  const ratio = (value) => fixed(value, 2);
  const columns = [
    textColumn("By", "by", (row) => capitalized(row.by)), textColumn("Stratum", "stratum"), COLUMNS.cases, COLUMNS.observed,
    figure("Cases over expected", "oe_ratio", ratio), interval(`${facts.level} interval`, "", ratio),
  ];
  const [single, crossed] = [false, true].map((isCrossed) => rows.filter((row) => row.by.includes(" by ") === isCrossed));
  return [
    heading, table("Strata", columns, single, Infinity), ...gaps,
    crossed.length ? element("details", {}, element("summary", {}, "Crossed strata"), table("Crossed strata", columns, crossed, Infinity)) : "",
    aside("Expected cases allow for age and sex, and never for race. At 1, a stratum has as many cases as the risk model expects. " +
      "Where few are expected, the interval is the exact one."),
    basisNote(indicator, ownSpans[0], [whole])[0],
  ];
}
