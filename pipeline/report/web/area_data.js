// The area report's figures, and the words and columns that all its views share.

if (columnsOf.gzipped) {
  const bytes = new Blob([Uint8Array.from(atob(columnsOf.gzipped), (letter) => letter.charCodeAt(0))]);
  Object.assign(columnsOf, await new Response(bytes.stream().pipeThrough(new DecompressionStream("gzip"))).json());
}

const FEW_CASES = 20;
const areas = rowsOf("areas").map((area, place) => ({ ...area, place }));
const indicators = rowsOf("indicators").filter((indicator) => !indicator.reason);
const unrated = rowsOf("unrated");
const spans = columnsOf.spans ?? [];
const ownSpans = spans.filter((span) => span.last === facts.year);
const namesOf = (field) => Object.fromEntries(facts.words?.[field] ?? []);
const { higher, lower, no_different } = namesOf("versus_state");
const STANDINGS = {
  higher, lower, no_different,
  uncertain: `Uncertain: under ${FEW_CASES} cases`, withheld: "Withheld", uncompared: "Nothing to compare with", missing: "No rate",
};
const chosen = { indicator: indicators.find(({ indicator }) => indicator === "PQI90") ?? indicators[0], span: ownSpans[0] };

const addressOf = (area) => `#${area.level}=${encodeURIComponent(area.area)}`;
const areaLink = (area) => element("a", { href: addressOf(area) }, area.name);
const periodOf = (span) => (span.first === span.last ? `${span.last}` : `${span.first} to ${span.last}`);
const titleOf = (indicator) => `${indicator.name} (${indicator.indicator})`;
const unitOf = (indicator) => `per ${fixed(indicator.per)} ${indicator.at_risk}`;
const rate = (value) => (value == null ? null : fixed(value, value < 10 ? 2 : 1));
const states = new Map(areas.filter((area) => area.level === "state").map((area) => [area.state_name, area]));
const countiesIn = (region) => areas.filter((area) => area.region === region.area);

function stateOf(area) {
  const names = new Set((area.level === "region" ? countiesIn(area) : [area]).map((own) => own.state_name));
  return names.size === 1 ? states.get([...names][0]) : undefined;
}

// `status` tells a row that is shown from one that is withheld, or that the files give no rate for.
function unpacked(list, kind) {
  if (!list) return { status: list === 0 ? "withheld" : "missing" };
  const row = { status: "shown", ...Object.fromEntries(facts.fields[kind].map((name, at) => [name, list[at]])) };
  for (const name of Object.keys(facts.words)) row[name] = facts.words[name][row[name]]?.[0];
  const prefix = row.limits === "exact" ? "exact_" : "";
  [row.deciding_lower, row.deciding_upper, row.main_rate] = [row[`${prefix}lower`], row[`${prefix}upper`], row.adjusted_rate ?? row.observed_rate];
  return row;
}

const ratesOf = (area, indicator, span) => unpacked(span.rates[indicator.indicator]?.[area.place], "rates");
const trendOf = (area, indicator) => unpacked(columnsOf.trends[indicator.indicator]?.[area.place], "trends");

function basisOf(indicator, span) {
  const at = span.basis.indicator.indexOf(indicator.indicator);
  return at < 0 ? null : Object.fromEntries(Object.entries(span.basis).map(([name, values]) => [name, values[at]]));
}

function standing(row, benchmark) {
  if (row.status !== "shown") return row.status;
  return row[benchmark] === "no_different" && row.observed < FEW_CASES ? "uncertain" : (row[benchmark] ?? "uncompared");
}

const referenceWords = (basis) => (basis.is_fitted ? "the rate of all rated counties" : "AHRQ's reference rate");
const PROJECTED = "†\u00a0The denominator is projected: no Census file has the year.";

// What must stand beside any of an indicator's rates.
function basisNote(indicator, span, rows) {
  const basis = basisOf(indicator, span);
  if (!basis) return [aside(`There are no rates for ${periodOf(span)}.`)];
  const sentences = [
    `Calendar ${periodOf(span)}. Ages ${indicator.ages}. Rates are ${unitOf(indicator)}${span.first < span.last && indicator.at_risk === "residents" ? " a year" : ""}.`,
    `Release: ${basis.release}. Risk model: ${basis.model}.`,
    basis.has_model && `Reference rate: ${rate(basis.reference_rate) ?? "withheld"}, ${basis.is_fitted ? "that of all rated counties, not AHRQ's" : "AHRQ's"}.`,
    rows.some((row) => row.is_projected) && PROJECTED,
    indicator.at_risk.includes("enrolment") && `Standardized rates cover ages ${facts.firstStandardAge} and over.`,
  ];
  const warnings = [basis.has_break && "Break: these years differ in release or method.", indicator.caution].filter(Boolean);
  return [
    element("p", { className: "aside basis" }, sentences.filter(Boolean).join(" ")),
    ...warnings.map((text) => element("p", { className: "alert" }, text)),
  ];
}

// Only a withheld row reads "withheld". A figure that does not exist is a dash.
const cell = (show) => (row) => (row.status === "withheld" ? null : row.status === "shown" ? (show(row) ?? "–") : "–");
const figure = (title, key, format = rate) => ({ title, key, isNumber: true, show: cell((row) => format(row[key])) });
const interval = (title, prefix, format = rate) => ({
  title, key: `${prefix}lower`, isNumber: true, show: cell((row) => between(row[`${prefix}lower`], row[`${prefix}upper`], format)),
});
const comparison = (title, benchmark) => textColumn(title, benchmark, (row) => {
  const kind = standing(row, benchmark);
  return kind === "withheld" ? null : kind === "uncompared" ? "–" : element("span", { className: kind }, STANDINGS[kind].split(":")[0]);
});
const projectedMark = (row) => (row.is_projected ? "\u00a0†" : "");
const COLUMNS = {
  cases: figure("Cases", "observed", fixed),
  population: figure("Denominator", "population", fixed),
  observed: figure("Observed rate", "observed_rate"),
  adjusted: figure("Risk-adjusted rate", "adjusted_rate"),
  // Without a risk model, the interval and the comparisons are those of the observed rate.
  main: {
    ...figure("Risk-adjusted rate", "main_rate"),
    show: cell((row) => (row.adjusted_rate == null && row.main_rate != null ? element("span", {}, rate(row.main_rate), element("small", {}, "not adjusted")) : rate(row.main_rate))),
  },
  interval: interval(`${facts.level} interval`, "deciding_"),
  standardized: figure("Standardized rate", "standardized_rate"),
  state: comparison("Against its state", "versus_state"),
  reference: comparison("Against the reference", "versus_reference"),
};

function fillChoices(indicatorChoice, spanChoice, show) {
  indicatorChoice.append(...indicators.map((indicator) => new Option(titleOf(indicator), indicator.indicator)));
  spanChoice.append(...ownSpans.map((span) => new Option(periodOf(span))));
  spanChoice.parentElement.hidden = ownSpans.length < 2;
  indicatorChoice.onchange = () => ((chosen.indicator = indicators[indicatorChoice.selectedIndex]), show());
  spanChoice.onchange = () => ((chosen.span = ownSpans[spanChoice.selectedIndex]), show());
}

function showChoices(indicatorChoice, spanChoice) {
  [indicatorChoice.selectedIndex, spanChoice.selectedIndex] = [indicators.indexOf(chosen.indicator), ownSpans.indexOf(chosen.span)];
}

function drawn(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  Object.entries(attributes).forEach(([name, value]) => node.setAttribute(name, value));
  node.append(...children.flat());
  return node;
}
