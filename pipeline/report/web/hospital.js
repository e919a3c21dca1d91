// One hospital's page.

const models = rowsOf("models");
const divisionLabel = (division) => models.find((row) => row.division === division)?.label ?? "Smaller divisions together";

const fullName = (hospital) => hospital.name ?? `Hospital ${hospital.hospital_id}`;
const WIDENED = "The interval is shown wider than it is, since its exact width would tell a small count. The category comes from the exact one.";

function hospitalSentence(hospital) {
  const { withheld, category } = hospital;
  const label = fullName(hospital);
  if (withheld === "not_rated") return `${label} is not rated. The notes give the cause and the remedy.`;
  if (withheld === "no_model") return `${label} has no rate: no model could be fitted to its divisions.`;
  if (withheld === "too_few_cases") return `${label} had too few stays to be rated.`;
  const comparison = { better: "better than", worse: "worse than", no_different: "no different from" }[category];
  const reference = `the ${facts.reference} rate${facts.rate == null ? "" : ` of ${percent(facts.rate)}`}`;
  if (withheld) return `${label} is ${comparison} ${reference}. Its rate is withheld, since it would tell a small count.`;
  return (
    `Allowing for how ill its patients were, the ${facts.outcome} rate of ${label} is ${percent(hospital.rate)} ` +
    `(${facts.level} interval ${between(hospital.lower, hospital.upper, percent)}), ` +
    (comparison ? `which is ${comparison} ${reference}.` : `on too few stays to compare with ${reference}.`)
  );
}

function figure(title, caption, draw) {
  const holder = element("div", { className: "plot" });
  // Plotly measures its holder, which must be on the page by then.
  queueMicrotask(() => draw(holder));
  return element("figure", {}, element("h3", {}, title), holder, element("figcaption", {}, caption));
}

function divisionFigures(hospital) {
  const rows = rowsOf("divisions", "hospital_id", hospital.hospital_id).sort((a, b) => b.push - a.push);
  if (!rows.length) return null;
  rows.forEach((row) => (row.label = divisionLabel(row.division)));
  const alike = pluck(models.filter((row) => row.status === "no_hospital_variance"), "division");
  const named = rows.filter((row) => row.smr != null && !alike.includes(row.division));
  const leftOut = alike.length ? ` Not drawn, as the model found no difference between hospitals: ${alike.map(divisionLabel).join("; ")}.` : "";
  const labels = (own) => own.map((row) => plain(row.label));
  const layout = (own, xaxis, x) => ({
    height: 70 + 26 * own.length,
    xaxis,
    yaxis: axis("", { type: "category", autorange: "reversed" }),
    shapes: [uprightLine(x)],
  });
  const forest = {
    x: pluck(named, "smr"), y: labels(named), mode: "markers", marker: { color: INK, size: 8 },
    error_x: errorBars(named, "smr", INK), hoverinfo: "x+y",
  };
  const pushes = {
    type: "bar", orientation: "h", x: pluck(rows, "push"), y: labels(rows), hoverinfo: "x+y",
    marker: { color: rows.map((row) => (row.push > 0 ? COLOURS.worse : COLOURS.better)) },
  };
  const ratio = (value) => fixed(value, 2);
  const columns = [
    textColumn("Division", "label"), numberColumn("SMR", "smr", ratio), intervalColumn(ratio), numberColumn("Stays", "volume"),
    numberColumn("Deaths", "observed"), numberColumn("Expected", "expected", (value) => fixed(value, 1)),
  ];
  return [
    element("div", { className: "pair" },
      figure("Its divisions",
        "Below 1, fewer patients die than at an average hospital. Where deaths are withheld, the ratio is rounded and its interval widened, or the division is left out." + leftOut,
        (holder) => plot(holder, [forest], layout(named, axis("Mortality ratio (SMR)"), 1))),
      figure("What drives its rate", "How far each division raises or lowers the rate: its SMR, weighted by its share of the stays.",
        (holder) => plot(holder, [pushes], layout(rows, axis("Relative change", { tickformat: "+.1~%" }), 0)))),
    element("details", {}, element("summary", {}, "The divisions as a table"), table("Divisions", columns, named)),
  ];
}

function trendFigure(hospital) {
  const rows = rowsOf("trend", "hospital_id", hospital.hospital_id);
  if (rows.length < 2) return null;
  const x = pluck(rows, "year");
  const traces = [
    { x, y: pluck(rows, "national_rate"), name: "National", mode: "lines", line: dashed },
    { x, y: pluck(rows, "rate"), name: "This hospital", marker: { color: INK, size: 8 }, error_y: errorBars(rows, "rate", INK) },
  ];
  const widened = pluck(rows.filter((row) => row.is_widened), "year");
  const caption = "Each year has its own models, so judge a year by its distance from the dashed line." +
    (widened.length ? ` Intervals widened, so as not to tell a small count: ${widened.join(", ")}.` : "");
  return figure("Over the years", caption, (holder) =>
    plot(holder, traces, { xaxis: axis("", { dtick: 1, tickformat: "d" }), yaxis: rateAxis("RSMR"), showlegend: true }),
  );
}

function peerTable(hospital) {
  const groups = Object.entries(columnsOf.peers).filter(([, values]) => values[hospital.at] != null);
  const rows = [["All hospitals", null], ...groups].map(([title, values]) => {
    const rates = pluck(rated.filter((row) => !values || values[row.at] === values[hospital.at]), "rate");
    const middle = (rates.length - 1) / 2;
    return {
      group: values ? `${title}: ${values[hospital.at]}` : title,
      count: rates.length,
      median: (rates[Math.floor(middle)] + rates[Math.ceil(middle)]) / 2,
      lower: rates.filter((rate) => rate < hospital.rate).length,
      higher: rates.filter((rate) => rate > hospital.rate).length,
    };
  });
  const columns = [
    textColumn("Peer group", "group"), numberColumn("Rated hospitals", "count"), numberColumn("Median RSMR", "median", percent),
    numberColumn("With a lower rate", "lower"), numberColumn("With a higher rate", "higher"),
  ];
  return element("div", { id: "peers" }, element("h3", {}, "Among its peers"), table("Peers", columns, rows));
}

function methodTable(hospital) {
  const method = (name, rate, prefix, why) => ({
    name, why, rate: hospital[rate],
    ...Object.fromEntries(["lower", "upper", "category", "is_widened"].map((key) => [key, hospital[prefix + key]])),
  });
  const rows = [
    method(`RSMR, ${facts.interval_method} interval`, "rsmr_rate", "rsmr_",
      "CMS's method. Each division is drawn toward the average on its own, the more so the fewer its patients."),
    method("Joint model", "joint_rate", "joint_",
      "Lets a hospital's divisions inform each other. Where they go together, it moves further from the average, and its interval is the more trustworthy."),
    method("Observed over expected", "observed_expected_rate", "observed_expected_",
      "As California and AHRQ publish. Nothing is drawn toward the average, so it swings the most, above all at small hospitals."),
  ];
  const columns = [
    textColumn("Method", "name"), numberColumn("Rate", "rate", percent), intervalColumn(percent),
    textColumn("Category", "category", (row) => verdict(row.category)),
  ];
  const chance = hospital.prob_worse > 0.99 ? "over 99%" : hospital.prob_worse < 0.01 ? "under 1%" : percent(hospital.prob_worse, 0);
  return element("div", { id: "methods" },
    element("h3", {}, "Three methods, side by side"),
    table("Methods", columns, rows),
    rows.some((row) => row.is_widened) && element("p", { className: "aside" }, "* Widened, so as not to tell a small count."),
    hospital.prob_worse != null && element("p", {},
      `By the joint model, the chance that it is truly worse than the ${facts.reference} rate is ${chance}.`,
      hospital.rank_lower != null && ` Its rank, counted from the lowest rate, is likely ${between(hospital.rank_lower, hospital.rank_upper, fixed)}.`),
    element("ul", { className: "aside" }, rows.map((row) => element("li", {}, element("b", {}, `${row.name}. `), row.why))));
}

const backLink = () => element("p", { className: "screen" }, element("a", { href: "#hospitals" }, "← All hospitals"));

function unknownHospitalPage(wanted) {
  return element("article", {},
    backLink(),
    element("h2", {}, "No such hospital"),
    element("p", { className: "lead" },
      `This report has no hospital with the identifier “${wanted}”. The link may be mistyped, or the hospital may have had no stays that count in this period.`));
}

function hospitalPage(hospital) {
  const tile = (title, value) => element("div", {}, element("dt", {}, title), element("dd", {}, value ?? "withheld"));
  const hasRate = hospital.rate != null;
  return element("article", {},
    backLink(),
    element("h2", {}, fullName(hospital)),
    hospital.name && element("p", { className: "aside" }, [hospital.hospital_id, hospital.city, hospital.state].filter(Boolean).join(" · ")),
    element("p", { className: "lead", id: "sentence" }, hospitalSentence(hospital)),
    hospital.is_widened && element("p", { className: "aside" }, WIDENED),
    element("dl", { className: "tiles" },
      tile("RSMR", percent(hospital.rate)), tile("Category", verdict(hospital.category)), tile("Stays", fixed(hospital.volume)),
      tile("Deaths", fixed(hospital.observed)), tile("Expected deaths", fixed(hospital.expected, 1))),
    divisionFigures(hospital),
    hasRate && element("div", { className: "pair" },
      figure("Among all hospitals", `The dashed line is the ${facts.reference} rate.`, (holder) => drawDistribution(holder, rated, hospital)),
      trendFigure(hospital)),
    hasRate && peerTable(hospital),
    hasRate && methodTable(hospital));
}
