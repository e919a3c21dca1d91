// One hospital's page: its rating first, and then what lies behind it.

const backLink = () => element("p", { className: "screen" }, element("a", { href: "#hospitals" }, "← All hospitals"));

function unknownHospitalPage(wanted) {
  return element("article", {},
    backLink(),
    element("h2", {}, "No such hospital"),
    element("p", { className: "lead" },
      `This report has no hospital with the identifier “${wanted}”. The link may be mistyped, or the hospital may have had no stays that count in this period.`));
}

function hospitalPage(hospital) {
  const isCompared = rated.includes(hospital);
  const trend = trendFigure(hospital);
  return element("article", {},
    backLink(),
    element("h2", {}, fullName(hospital)),
    hospital.name && aside([hospital.hospital_id, hospital.city, hospital.state].filter(Boolean).join(" · ")),
    element("p", { className: "lead", id: "sentence" }, hospitalSentence(hospital)),
    qualifications(hospital),
    hospitalTiles(hospital),
    aside(readingGuide(hospital).filter(Boolean).join(" ")),
    element("div", { className: "pair" },
      isCompared && figure("Among rated hospitals", `The dashed line is ${comparator}.${leftOutOfPlots()}`, (holder) => drawDistribution(holder, hospital)),
      trend),
    facts.hasDivisions ? divisionFigures(hospital) : null,
    strataTable(hospital),
    isCompared && peerTable(hospital),
    isCompared && methodTable(hospital));
}

function hospitalSentence(hospital) {
  const { withheld, category } = hospital;
  const label = fullName(hospital);
  if (withheld === "override") return `The publisher withholds the result of ${label}.`;
  if (facts.isEstimate) return `${label} is not rated: its own claims give only a same-hospital estimate.`;
  if (category === "not_rated") return `${label} is not rated: its data cannot support a result.`;
  if (withheld === "no_model") return `${label} has no rating: no model could be fitted to its patients.`;
  if (category === "too_few_cases") return `${label} had too few scored stays to be rated. That says nothing of its care, good or bad.`;
  const comparison = { better: "better than", worse: "worse than", no_different: "no different from" }[category];
  const rating = `${label} is rated ${comparison} ${comparator}${facts.rate == null ? "" : ` of ${percent(facts.rate)}`}.`;
  if (hospital.rate == null) return `${rating} Its own rate is withheld, since it would tell a small count.`;
  return `${rating} Allowing for how ill its patients were, its ${facts.outcome} rate is ${percent(hospital.rate)} (${intervalWords(hospital)}).`;
}

const intervalWords = (row) => `${facts.level} interval ${between(row.lower, row.upper, percent)}`;

function qualifications(hospital) {
  const alert = (heading, text) => element("p", { className: "alert" }, element("b", {}, heading), " ", text);
  return element("div", { id: "qualifications" },
    hospital.caution ? alert(hasVerdict(hospital) ? "Caution." : "Why.", hospital.caution) : null,
    rowsOf("footnotes", "hospital_id", hospital.hospital_id).filter((row) => row.code !== "4").map((row) => alert("Footnote.", row.text)),
    hospital.borderline && hasVerdict(hospital) && alert("Borderline.",
      `Its interval ends so near ${comparator} that the same data, computed again with other random numbers, could give another rating.`));
}

function hospitalTiles(hospital) {
  const tile = (title, value, detail) =>
    element("div", {}, element("dt", {}, title), element("dd", {}, value ?? withheldWord(), detail && element("small", {}, detail)));
  const scored = hospital.scored === hospital.volume ? "all scored" : hospital.scored == null ? "not all scored" : `${fixed(hospital.scored)} scored`;
  return element("dl", { className: "tiles" },
    tile("Rating", verdict(hospital.category), hospital.borderline && hasVerdict(hospital) && "borderline"),
    hasVerdict(hospital) && tile(RATE_NAME, percent(hospital.rate), between(hospital.lower, hospital.upper, percent)),
    hospital.excess_ratio != null && tile(facts.ratioName, excessRatio(hospital.excess_ratio), "by CMS's formula; 1 is the average hospital"),
    (hospital.category !== "not_rated" || facts.isEstimate) && tile("Stays", fixed(hospital.volume), hospital.volume != null && scored),
    (hospital.category !== "not_rated" || facts.isEstimate) && tile("Deaths", fixed(hospital.observed)),
    hospital.category !== "not_rated" && tile("Expected deaths", fixed(hospital.expected, 1)));
}

function readingGuide(hospital) {
  const isRated = hasVerdict(hospital);
  return [
    isRated && (facts.basis === "observed_expected"
      ? "The rating comes from an exact test of its deaths against those expected, and not from the interval."
      : `A hospital is rated better or worse only if its whole interval lies on that side of ${comparator}.`),
    hospital.category === "no_different" && "“No different” means that these data cannot tell it apart, not that it is the same.",
    hospital.category === "too_few_cases" && `A rating takes at least ${counted(facts.min_cases, "scored stay")}.`,
    hospital.remark,
    facts.hasDivisions && hospital.volume != null && hospital.scored !== hospital.volume && hospital.category !== "not_rated" &&
      "Stays in a division whose model could not be fitted are not scored, and play no part in the rate.",
    hospital.expected != null && "Expected deaths are how many of these patients would die, given how ill they were, at the rates of all hospitals together.",
    hospital.observed == null && hospital.category !== "not_rated" && "Its deaths are withheld: they are few, or would give away another small count.",
    isRated && facts.draw && `${facts.draw}; another draw can move a rating that is near the line.`,
  ];
}

function figure(title, caption, draw) {
  const holder = element("div", { className: "plot" });
  // Plotly measures its holder, which must be on the page by then.
  queueMicrotask(() => draw(holder));
  return element("figure", {}, element("h3", {}, title), holder, element("figcaption", {}, caption));
}

function divisionFigures(hospital) {
  const rows = rowsOf("divisions", "hospital_id", hospital.hospital_id).sort((a, b) => b.push - a.push);
  if (!rows.length) return hospital.rate == null ? null : aside("Its divisions are not shown: their ratios would tell small counts, or have no model.");
  rows.forEach((row) => (row.label = divisionLabel(row.division)));
  const alike = pluck(models.filter((row) => row.status === "no_hospital_variance"), "division");
  const named = rows.filter((row) => row.smr != null);
  const drawn = named.filter((row) => !alike.includes(row.division));
  const leftOut = alike.length ? ` Not drawn, as the model found no difference between hospitals: ${alike.map(divisionLabel).join("; ")}.` : "";
  const places = (own) => own.map((_, at) => at);
  const layout = (own, xaxis, x) => ({
    height: 70 + 26 * own.length,
    xaxis,
    yaxis: namesAxis(pluck(own, "label")),
    shapes: [uprightLine(x)],
  });
  const ratio = (value) => fixed(value, 2);
  const forest = {
    x: pluck(drawn, "smr"), y: places(drawn), mode: "markers", error_x: errorBars(drawn, "smr", INK),
    marker: { color: INK, size: 8 },
    hovertext: drawn.map((row) => `${plain(row.label)}<br>${ratio(row.smr)} (${between(row.lower, row.upper, ratio)})`),
    hoverinfo: "text",
  };
  const pushes = {
    type: "bar", orientation: "h", x: pluck(rows, "push"), y: places(rows),
    marker: { color: NEUTRAL },
    hovertext: rows.map((row) => `${plain(row.label)}<br>${percent(row.push, 1) ?? "withheld"}`),
    hoverinfo: "text",
  };
  const columns = [
    textColumn("Division", "label"), numberColumn("Mortality ratio", "smr", ratio), intervalColumn(ratio),
    numberColumn("Stays", "volume"), numberColumn("Deaths", "observed"), numberColumn("Expected deaths", "expected", (value) => fixed(value, 1)),
  ];
  const pooled = named.length < rows.length ? " A division shows no ratio where that would tell a small count." : "";
  return [
    element("div", { className: "pair" },
      figure("Its divisions",
        `Below 1, fewer patients die than at an average hospital. Divisions are not rated.${pooled}${leftOut}`,
        (holder) => plot(holder, [forest], layout(drawn, axis("Mortality ratio (SMR)"), 1))),
      figure("What drives its rate",
        "Each division's ratio, weighted by its share of the stays." +
          (facts.basis === "rsmr" ? "" : " Each is estimated on its own, so the bars show where to look, and do not add up to the rate above."),
        (holder) => plot(holder, [pushes], layout(rows, axis("Relative change", { tickformat: "+.1~%" }), 0)))),
    element("details", {},
      element("summary", {}, "The divisions as a table"),
      table("Divisions", columns, named),
      aside(
        "Expected deaths here are each division's part of the hospital's, above. The ratio is not deaths over expected deaths: " +
          "it compares with an average hospital, and is drawn toward 1, the more so the fewer the patients.",
        pooled)),
  ];
}

function strataTable(hospital) {
  const rows = rowsOf("strata", "hospital_id", hospital.hospital_id);
  const columns = [
    textColumn("Stratum", "stratum"), textColumn("Level", "level", (row) => row.level ?? "Levels whose stays are withheld"),
    numberColumn(RATE_NAME, "adjusted_rate", percent), intervalColumn(percent),
    numberColumn("Stays", "volume"), numberColumn("Deaths", "observed"), numberColumn("Expected deaths", "expected", (value) => fixed(value, 1)),
  ];
  return rows.length > 0 && element("div", { id: "strata" },
    element("h3", {}, "By group of patients"),
    table("Strata", columns, rows),
    aside("These are not ratings. Each rate is deaths over expected deaths, on the scale of the hospital's own rate by that method. " +
      "It is not drawn toward the average, so chance moves it far where the stays are few."));
}

// The lines join only years of the same measure, method and length.
function trendFigure(hospital) {
  const rows = rowsOf("trend", "hospital_id", hospital.hospital_id).filter(hasVerdict);
  if (rows.length < 2) return null;
  const period = facts.overlap ? "period" : "year";
  const kind = (row) => [`${row.measure.replace("_", "-")} measure`, facts.basisNames[row.basis], row.is_partial ? `part of a ${period}` : `whole ${period}`];
  const spans = [];
  rows.forEach((row, at) => (at && !row.is_break ? spans.at(-1).push(row) : spans.push([row])));
  const broken = (key) => spans.flatMap((span) => [...pluck(span, key), null]);
  const line = (key, more) => ({ x: broken("year"), y: broken(key), mode: "lines", hoverinfo: "skip", showlegend: false, ...more });
  const traces = [
    line("national_rate", { name: plain(capitalized(`${facts.reference} rate`)), showlegend: true, line: dashed, mode: "lines+markers",
      marker: { symbol: "line-ew-open", size: 14, color: INK } }),
    line("rate", { line: { color: NEUTRAL, width: 1.5 } }),
    ...byCategory(rows, (own, color) => ({
      x: pluck(own, "year"), y: pluck(own, "rate"), error_y: errorBars(own, "rate", color),
      hovertext: own.map((row) => `${percent(row.rate)} (${intervalWords(row)})`), hoverinfo: "text",
    })),
  ];
  const differences = (row) => kind(row).filter((words, at) => rows.some((other) => kind(other)[at] !== words)).join(", ");
  const years = (span) => [...new Set([span[0].year, span.at(-1).year])].join("–");
  const kinds = spans.filter(([first]) => differences(first)).map((span) => `${years(span)}: ${differences(span[0])}. `).join("");
  const caption = `Each ${period} has its own models, so judge a ${period} by its distance from the dashed line. ${facts.overlap}`.trim() +
    (spans.length > 1 ? ` Rates on either side of a break are not comparable. ${kinds}` : "");
  const breaks = spans.slice(1).map(([first]) => first.year - 0.5);
  return figure("Over the years", caption, (holder) => plot(holder, traces, {
    xaxis: axis(facts.overlap ? "Last year of the period" : "", {
      tickvals: pluck(rows, "year"), tickformat: "d",
      range: [rows[0].year - 0.4, rows.at(-1).year + 0.4],
    }),
    yaxis: rateAxis(RATE_NAME),
    shapes: breaks.map((x) => ({ ...uprightLine(x), line: { color: INK, width: 1, dash: "dot" }, label: { text: "Break", textposition: "end", yanchor: "top", xanchor: "left", textangle: 0 } })),
    showlegend: true,
  }));
}

function peerTable(hospital) {
  const groups = Object.entries(columnsOf.peers).filter(([, values]) => values[hospital.at] != null);
  const rows = [["All rated hospitals", null], ...groups].map(([title, values]) => {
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
    textColumn("Peer group", "group"), numberColumn("Rated hospitals", "count"), numberColumn("Median rate", "median", percent),
    numberColumn("With a lower rate", "lower"), numberColumn("With a higher rate", "higher"),
  ];
  return element("div", { id: "peers" },
    element("h3", {}, "Among its peers"),
    table("Peers", columns, rows),
    aside("A place in this order is far less certain than the rating.",
      hospital.rank_lower != null &&
        ` Of the ${counted(facts.rated, "rated hospital")}, counted from the lowest rate, its true rank is likely ${
          hospital.rank_lower === hospital.rank_upper ? fixed(hospital.rank_lower) : between(hospital.rank_lower, hospital.rank_upper, fixed)}.`,
      leftOutOfPlots()));
}

const HOW_METHODS_WORK = {
  joint: "Draws a hospital toward the average as far as its patients are few, and " +
    (facts.hasDivisions ? "lets its divisions inform each other." : "allows for doubt about how much hospitals differ."),
  rsmr: "CMS's formula. " + (facts.hasDivisions
    ? "Draws each division toward the average on its own, so a hospital that is high or low in all of them looks more ordinary."
    : "Draws a hospital toward the average too, by the one best estimate of how much hospitals differ."),
  observed_expected: "Draws nothing toward the average, so chance moves it most, above all at small hospitals. An exact test decides its finding, and not the interval.",
};

function methodTable(hospital) {
  const others = Object.keys(HOW_METHODS_WORK).filter((basis) => basis !== facts.basis);
  const rows = others.map((basis) => ({
    name: facts.basisNames[basis],
    ...Object.fromEntries(["rate", "lower", "upper", "category", "remark"].map((key) => [key, hospital[`${basis}_${key}`]])),
    basis,
  }));
  const finding = (row) =>
    row.category && `${facts.categoryNames[row.category]}${row.basis === "observed_expected" ? ", by the exact test" : ""}`;
  const columns = [textColumn("Method", "name"), numberColumn("Rate", "rate", percent), intervalColumn(percent), textColumn("Would find", "category", finding)];
  const explained = (basis) => element("li", {},
    element("b", {}, `${facts.basisNames[basis]}${basis === facts.basis ? ", which gives the rating" : ""}. `), HOW_METHODS_WORK[basis], " ",
    rows.find((row) => row.basis === basis)?.remark);
  return element("div", { id: "methods" },
    element("h3", {}, "Would another method say the same?"),
    element("p", {}, "These are not ratings. The methods see the same patients, but differ in how much of a gap they put down to chance."),
    table("Other methods", columns, rows),
    element("ul", { className: "aside" }, [facts.basis, ...others].map(explained)));
}
