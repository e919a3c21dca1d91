// Monitoring: the alarms, the windows of all hospitals and of each, and the charts where the page may hold them.

const PARTS = [showAlarms, showOverall, showHospitals];
const WINDOWS = { 3: "Quarters", 12: "Rolling years" };
const DIRECTIONS = { worsening: ["Worsening", "worse"], improving: ["Improving", "better"] };

const dayWords = (day, options = { day: "numeric", month: "long" }) =>
  new Date(day).toLocaleDateString("en-GB", { year: "numeric", timeZone: "UTC", ...options });
const monthWords = (day) => dayWords(day, { month: "short" });
const spanWords = (row) => `${monthWords(row.period_start)} to ${monthWords(row.period_end)}`.replace(/ (\d+)(?= to .* \1$)/, "");
const quarterWords = (text) => `${["January to March", "April to June", "July to September", "October to December"][text[5] - 1]} ${text.slice(0, 4)}`;
const hundredths = (value) => fixed(value, 2);
const direction = (name) => element("span", { className: DIRECTIONS[name][1] }, DIRECTIONS[name][0]);
const silence = (row) => (row.withheld ? "Withheld" : row.caution ? "Not monitored" : null);
const named = (row) => [element("a", { href: linkTo(row) }, row.label), row.name && element("small", {}, ` ${row.hospital_id}`)];

const overall = rowsOf("overall_periods");
const lengths = Object.keys(WINDOWS).map(Number).filter((months) => overall.some((row) => row.months === months));
const hospitals = rowsOf("hospitals").map((row) => ({ ...row, label: fullName(row), windows: [], alarms: [] }))
  .sort((a, b) => collator.compare(a.label, b.label));
const hospitalOf = new Map(hospitals.map((row) => [row.hospital_id, row]));
const alarms = rowsOf("hospital_alarms").map((row) => ({ ...hospitalOf.get(row.hospital_id), ...row }));
alarms.forEach((row) => hospitalOf.get(row.hospital_id).alarms.push(row));
rowsOf("hospital_periods").forEach((row) => hospitalOf.get(row.hospital_id).windows.push(row));

const countColumns = (patients = "Patients") => (facts.limit ? [] : [
  numberColumn(patients, "volume"), numberColumn("Observed", "observed"), numberColumn("Expected", "expected", (value) => fixed(value, 1)),
]);

function alarmTable(name, rows, hasNames = true) {
  const when = facts.limit
    ? [textColumn("Quarter", "quarter", (row) => quarterWords(row.quarter))]
    : ["date", "since"].map((key) => textColumn(capitalized(key), key, (row) => dayWords(row[key])));
  const columns = [hasNames && textColumn("Hospital", "label", named), textColumn("Alarm", "direction", (row) => direction(row.direction))];
  return rows.length ? table(name, [...columns.filter(Boolean), ...when, ...countColumns("Patients since")], rows) : aside("None.");
}

function showAlarms() {
  byId("current-alarms").append(alarmTable("Current alarms", alarms.filter((row) => row.is_current)));
  byId("earlier-alarms").append(alarmTable("Earlier alarms", alarms.filter((row) => !row.is_current)));
}

// A plot is drawn once its holder is on the page and has a width.
function figure(title, traces, layout, caption) {
  const holder = element("div", { className: "plot", role: "img", ariaLabel: title });
  queueMicrotask(() => plot(holder, traces, layout));
  return element("figure", {}, element("h3", {}, title), holder, caption && element("figcaption", {}, caption));
}

function windowsView(rows) {
  if (!rows.length) return [aside("No window is complete yet.")];
  const figures = lengths.map((months) => {
    const own = rows.filter((row) => row.months === months);
    const traces = byCategory(own.filter((row) => row.ratio != null), (shown, color) => ({
      x: shown.map((row) => monthWords(row.period_end)), y: pluck(shown, "ratio"), error_y: errorBars(shown, "ratio", color), hoverinfo: "x+y",
    }));
    const ends = overall.filter((row) => row.months === months).map((row) => monthWords(row.period_end));
    const hidden = own.filter((row) => row.ratio == null).length;
    return figure(WINDOWS[months], traces, {
      height: 260, showlegend: true, shapes: [levelLine(1)], yaxis: axis("Observed over expected"),
      xaxis: axis("Ending with", { type: "category", categoryorder: "array", categoryarray: ends, range: [-0.5, ends.length - 0.5], nticks: 5 }),
    }, hidden > 0 && `Withheld: ${hidden} of ${own.length}. Windows with few events go first, so those drawn may lean high.`);
  });
  const columns = [
    textColumn("Window", "period_end", spanWords), ...countColumns(),
    numberColumn("Ratio", "ratio", hundredths), intervalColumn(hundredths), textColumn("Finding", "category", (row) => verdict(row.category)),
  ];
  const ordered = [...rows].sort((a, b) => a.months - b.months || collator.compare(b.period_end, a.period_end));
  return [element("div", { className: "pair" }, figures), table("Windows", columns, ordered, 12)];
}

function showOverall() {
  byId("overall-windows").append(...windowsView(overall));
}

function windowCell(hospital, latest) {
  const row = hospital.windows.find(({ months, period_end }) => months === latest.months && period_end === latest.period_end);
  const absence = silence(hospital) ?? (hospital.complete_through < latest.period_end ? "Data incomplete" : "No patients");
  if (!row) return element("span", { className: "withheld" }, absence);
  const figures = row.ratio == null ? hasVerdict(row) && "ratio withheld" : `${hundredths(row.ratio)} (${between(row.lower, row.upper, hundredths)})`;
  return [verdict(row.category), figures && element("small", {}, ` ${figures}`)];
}

function showHospitals() {
  const latest = lengths.map((months) => overall.findLast((row) => row.months === months));
  const rows = hospitals.map((row) => ({
    ...row, alarm: row.alarms.find((alarm) => alarm.is_current)?.direction,
    ...Object.fromEntries(latest.map(({ months, period_end }) => [months, row.windows.find((own) => own.months === months && own.period_end === period_end)?.ratio])),
  }));
  const list = table("Hospitals", [
    textColumn("Hospital", "label", named),
    textColumn("Current alarm", "alarm", (row) => silence(row) ?? (row.alarm ? direction(row.alarm) : "None")),
    ...latest.map((window) => textColumn(spanWords(window), window.months, (row) => windowCell(row, window))),
  ], rows);
  byId("hospital-table").append(list);
  filterHospitals(list, rows, (choice) => (choice === "alarm" ? [(row) => row.alarms.length, "with an alarm"] : [(row) => row.caution, "not monitored"]));
}

function chartsView(hospital) {
  const days = rowsOf("cusum", "hospital_id", hospital.hospital_id);
  if (!days.length) return [];
  const line = (name, y, style) => ({ name, x: pluck(days, "date"), y, mode: "lines", line: { shape: "hv", width: 1.5, ...style } });
  const sides = Object.entries(DIRECTIONS).flatMap(([key, [name, category]], at) => {
    const signed = (column) => days.map((row) => (at ? -row[column] : row[column]));
    return [line(name, signed(key), { color: COLOURS[category] }), { ...line("Limit", signed("limit"), dashed), showlegend: !at }];
  });
  return [
    figure("Risk-adjusted CUSUM", sides, { showlegend: true, xaxis: axis(""), yaxis: axis("Evidence") },
      "Evidence of worsening builds upward, and of improving downward. Reaching the limit is an alarm."),
    figure("Expected minus observed", [line("", pluck(days, "expected_minus_observed"), { color: NEUTRAL })],
      { shapes: [levelLine(0)], xaxis: axis(""), yaxis: axis("Events, running sum") },
      "The line falls while there are more events than expected. It has no limits, and wanders by chance."),
  ];
}

const backLink = () => element("p", { className: "screen" }, element("a", { href: "#hospitals" }, "All hospitals"));

function hospitalPage(hospital) {
  const isLate = hospital.complete_through < facts.through;
  const results = silence(hospital)
    ? [element("p", { className: "alert" }, `${silence(hospital)}: ${hospital.withheld ?? hospital.caution}`)]
    : [
      isLate && element("p", { className: "alert" }, `Its own data are complete only through ${dayWords(hospital.complete_through)}.`),
      ...rowsOf("footnotes", "hospital_id", hospital.hospital_id).map((row) => aside(row.text)),
      element("h3", {}, "Alarms"), alarmTable("Its alarms", hospital.alarms, false),
      ...chartsView(hospital), ...windowsView(hospital.windows),
    ];
  return element("section", {}, element("h2", {}, hospital.label), aside([hospital.name && hospital.hospital_id, place(hospital)].filter(Boolean).join(" · ")), ...results, backLink());
}

const unknownHospitalPage = (id) => element("section", {}, element("h2", {}, `There is no hospital ${id} here`), backLink());
