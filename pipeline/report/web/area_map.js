// The area report's front: the map, the table of areas and the higher rates. And which page the address names.

const MOST_NAMED = 8;
const MOST_LABELLED = 30;
const counties = areas.filter((area) => area.level === "county");
const searchTexts = areas.map((area) => searchText([area.name, area.area, area.state_name ?? "", area.region ?? ""]));
const shapes = new Map();
const isInView = (area) => !byId("state").value || (area.state_name ?? stateOf(area)?.name) === byId("state").value;
const benchmarkWords = () => (byId("benchmark").value === "versus_state" ? "their state" : "the reference rate");
const areaColumn = textColumn("Area", "name", (row) =>
  [areaLink(row), projectedMark(row), row.level === "county" ? "" : element("small", {}, capitalized(row.level))]);
let areaTable;

function setUp() {
  fillChoices(byId("indicator"), byId("span"), showWhole);
  const names = [...new Set(counties.map((county) => county.state_name))];
  byId("state").append(...names.map((name) => new Option(name)));
  byId("state").parentElement.hidden = names.length < 2;
  if (!counties.some((county) => ratesOf(county, chosen.indicator, chosen.span).versus_state) && !states.size) byId("benchmark").value = "versus_reference";
  for (const county of counties.filter(({ path }) => path)) {
    const shape = drawn("path", { d: county.path, "data-county": county.area }, drawn("title", {}));
    shape.onclick = () => (location.hash = addressOf(county));
    shapes.set(county, shape);
  }
  const { cases, population, observed, main, state, reference, standardized } = COLUMNS;
  areaTable = table("Areas", [areaColumn, main, state, COLUMNS.interval, reference, cases, population, observed, standardized], []);
  byId("area-table").append(areaTable);
  byId("benchmark").onchange = byId("state").onchange = showWhole;
  byId("search").oninput = showTable;
  new ResizeObserver(fitMap).observe(byId("map"));
}

function showWhole() {
  const { indicator, span } = chosen;
  showChoices(byId("indicator"), byId("span"));
  const rows = counties.filter(isInView).map((county) => ({ county, ...ratesOf(county, indicator, span) }));
  const groups = Map.groupBy(rows, (row) => standing(row, byId("benchmark").value));
  byId("heading").textContent = `${titleOf(indicator)}, ${periodOf(span)}`;
  byId("answer").replaceChildren(...answer(groups));
  byId("basis").replaceChildren(...basisNote(indicator, span, rows));
  byId("table-basis").replaceChildren(basisNote(indicator, span, rows)[0]);
  byId("legend").replaceChildren(...Object.entries(STANDINGS).filter(([kind]) => kind !== "uncompared" || groups.has(kind)).map(([kind, words]) =>
    element("li", { className: kind === "uncompared" ? "missing" : kind }, `${words} (${fixed(groups.get(kind)?.length ?? 0)})`)));
  showMap(groups);
  showTable();
  showHigher();
}

function answer(groups) {
  const size = (kind) => groups.get(kind)?.length ?? 0;
  const compared = size("higher") + size("lower") + size("no_different") + size("uncertain");
  const higher = (groups.get("higher") ?? []).sort((a, b) => b.main_rate - a.main_rate);
  const named = higher.slice(0, MOST_NAMED).flatMap((row, at) => [at ? "; " : " Higher: ", areaLink(row.county), ` (${rate(row.main_rate)})`]);
  const inView = [...states.values()].filter(isInView);
  const state = inView.length === 1 ? ratesOf(inView[0], chosen.indicator, chosen.span) : {};
  return [
    ...(compared
      ? [`Of ${fixed(compared)} ${compared === 1 ? "county" : "counties"} compared, `, element("b", { className: "higher" }, fixed(size("higher"))),
        ` ${size("higher") === 1 ? "is" : "are"} higher and `, element("b", { className: "lower" }, fixed(size("lower"))), ` lower than ${benchmarkWords()}.`]
      : [`No county can be compared with ${benchmarkWords().replace("their", "its")}.`]),
    ...named, higher.length > MOST_NAMED ? `; and ${fixed(higher.length - MOST_NAMED)} more.` : higher.length ? "." : "",
    state.status === "shown" ? ` ${inView[0].name}'s ${state.adjusted_rate == null ? "observed" : "risk-adjusted"} rate is ${rate(state.main_rate)} ${unitOf(chosen.indicator)}.` : "",
    size("withheld") ? ` Withheld, and so not counted here: ${fixed(size("withheld"))}.` : "",
  ];
}

function showMap(groups) {
  const [drawnShapes, shapeless] = [[], []];
  for (const [kind, rows] of groups) {
    for (const row of rows) {
      const shape = shapes.get(row.county);
      (shape ? drawnShapes : shapeless).push(shape ?? { ...row, kind });
      shape?.setAttribute("class", kind === "uncompared" ? "missing" : kind);
      shape?.firstChild.replaceChildren(`${row.county.name}: ${STANDINGS[kind]}${row.status === "shown" ? `, ${rate(row.main_rate)}` : ""}`);
    }
  }
  byId("shapes").replaceChildren(...drawnShapes);
  byId("shapes").classList.toggle("crowded", drawnShapes.length > 500);
  byId("map").toggleAttribute("hidden", !drawnShapes.length);
  const listed = shapeless.flatMap((row, at) => [at ? "; " : "Not on the map, for want of a shape: ", areaLink(row.county), ` (${STANDINGS[row.kind].toLowerCase()})`]);
  byId("shapeless").replaceChildren(...listed, shapeless.length ? "." : "");
  fitMap();
}

// Hatching and names keep their size on the screen, whatever the map's scale.
function fitMap() {
  const [map, group] = [byId("map"), byId("shapes")];
  group.querySelectorAll("text").forEach((label) => label.remove());
  if (!map.clientWidth || !group.children.length) return;
  const { x, y, width, height } = group.getBBox();
  map.setAttribute("viewBox", [x - width / 100, y - height / 100, width * 1.02, height * 1.02].join(" "));
  const pixel = 1 / map.getScreenCTM().a;
  byId("hatch").setAttribute("patternTransform", `rotate(-45) scale(${group.children.length > 500 ? pixel / 2 : pixel})`);
  if (group.children.length > MOST_LABELLED) return;
  for (const [county, shape] of [...shapes].filter(([, own]) => own.isConnected)) {
    const box = shape.getBBox();
    const place = { x: box.x + box.width / 2, y: box.y + box.height / 2, "font-size": (map.clientWidth < 500 ? 10 : 13) * pixel, "stroke-width": 3 * pixel };
    group.append(drawn("text", place, county.name.replace(/( County| Parish)?, ..$/, "")));
  }
}

function showTable() {
  const query = byId("search").value.trim();
  const words = query.split(/[\s,]+/).map(folded);
  const inView = areas.filter(isInView);
  const found = inView.filter((area) => words.every((word) => searchTexts[area.place].includes(word)));
  // Every county of Iowa matches Iowa County, which must still come first.
  const isNamed = (area) => folded(area.name).startsWith(words.join(""));
  if (query) found.sort((a, b) => isNamed(b) - isNamed(a));
  areaTable.show(found.map((area) => ({ ...area, ...ratesOf(area, chosen.indicator, chosen.span) })));
  const marked = new Set(query && found.length <= MOST_LABELLED ? found : []);
  shapes.forEach((shape, county) => shape.classList.toggle("found", marked.has(county)));
  byId("filter").textContent = !query ? ""
    : found.length ? `Showing ${fixed(found.length)} of ${counted(inView.length, "area")}: only those matching “${query}”.`
      : `No county, region or state ${byId("state").value ? `in ${byId("state").value}` : "of this report"} matches “${query}”. Check the spelling.`;
}

function showHigher() {
  const [benchmark, { span }] = [byId("benchmark").value, chosen];
  let compared = 0;
  const rows = areas.filter((area) => area.level !== "state" && isInView(area)).flatMap((area) => {
    const verdicts = indicators.map((indicator) => ratesOf(area, indicator, span)[benchmark]);
    const names = indicators.filter((_, at) => verdicts[at] === "higher").map((indicator) => indicator.name);
    compared += verdicts.filter(Boolean).length;
    return names.length ? [{ ...area, count: names.length, names: names.join("; ") }] : [];
  }).sort((a, b) => b.count - a.count);
  byId("higher-heading").textContent = `Areas that are higher than ${benchmarkWords()}, ${periodOf(span)}`;
  byId("chance").textContent = `From ${counted(compared, "comparison")} of all indicators. If all areas were alike, chance alone could make ` +
    `up to ${(100 - parseFloat(facts.level)) / 2}% of them higher. A composite repeats its parts' cases. Withheld rates are not listed.`;
  const columns = [areaColumn, numberColumn("Indicators", "count"), textColumn("Which", "names")];
  byId("higher-table").replaceChildren(rows.length ? table("Higher rates", columns, rows) : element("p", {}, "None."));
}

function showGaps() {
  const names = new Map(areas.map((area) => [area.level + area.area, area.name]));
  const missing = unrated.filter((row) => row.stratified_by === "all").map((row) => ({ ...row, name: names.get(row.level + row.area) }));
  byId("unrated").hidden = !missing.length;
  byId("unrated").append(table("Areas without rates", [textColumn("Area", "name"), textColumn("Why", "reason")], missing, 10));
  const reasons = Map.groupBy(rowsOf("indicators").filter((row) => row.reason), (row) => row.reason);
  const rows = [...reasons].map(([reason, own]) => ({ reason, names: own.map(titleOf).join("; ") }));
  byId("unavailable").hidden = !rows.length;
  byId("unavailable").append(table("Indicators that are not available", [textColumn("Indicators", "names"), textColumn("Why", "reason")], rows, 50));
}

const reportTitle = document.title;

function route(event) {
  const [level, code] = [...new URLSearchParams(location.hash.slice(1))][0] ?? [];
  const [view, isArea] = [byId("area"), spans.length > 0 && Boolean(code)];
  const area = areas.find((own) => own.level === level && own.area === code);
  [view.hidden, byId("whole").hidden] = [!isArea, isArea];
  document.title = area ? `${area.name} · ${reportTitle}` : reportTitle;
  if (isArea) {
    if (area) showArea(view, area);
    else view.replaceChildren(element("h2", {}, `This report has no ${level} “${code}”`), element("a", { href: "#find" }, "Find an area"));
    scrollTo(0, 0);
  } else {
    view.replaceChildren();
    if (spans.length) showWhole();
    byId(level)?.scrollIntoView();
  }
  const heading = event && (isArea ? view : byId(level))?.querySelector("h2");
  if (heading) Object.assign(heading, { tabIndex: -1 }).focus({ preventScroll: true });
}

if (spans.length) setUp();
showGaps();
addEventListener("hashchange", route);
route();
