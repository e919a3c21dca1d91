// All hospitals: three plots, and the table.

const hospitals = rowsOf("hospitals").map((row, at) => ({ ...row, at, label: row.name ?? row.hospital_id }));
const rated = hospitals.filter((row) => row.rate != null).sort((a, b) => a.rate - b.rate);
const linkTo = (hospital) => `#hospital=${encodeURIComponent(hospital.hospital_id)}`;
const pointing = (rows, figure) => ({
  customdata: rows.map(linkTo),
  hovertext: rows.map((row) => `${plain(row.label)}<br>${figure(row)}`),
  hoverinfo: "text",
});

function drawDistribution(holder, rows, marked) {
  // Whole steps of the rounding, so that no bar catches more of them than its neighbours.
  const step = 10 ** -facts.decimals;
  const range = rows.length ? rows.at(-1).rate - rows[0].rate : 0;
  const size = step * Math.max(1, Math.round(range / step / Math.min(40, 2 * Math.sqrt(rows.length))) || 1);
  const bars = { type: "histogram", x: pluck(rows, "rate"), xbins: { start: -step / 2, size }, marker: { color: "#8fa6ba" } };
  const layout = { xaxis: rateAxis("RSMR"), yaxis: axis("Hospitals"), bargap: 0.06, shapes: [uprightLine(facts.rate)] };
  if (marked?.rate != null) {
    layout.shapes.push({ ...uprightLine(marked.rate), line: { color: INK, width: 3 } });
    layout.annotations = [{ x: marked.rate, yref: "paper", y: 1, yanchor: "bottom", text: "This hospital", showarrow: false }];
    layout.margin = { l: 10, r: 30, t: 24, b: 10 };
  }
  plot(holder, [bars], layout);
}

function drawFunnel() {
  const limits = rowsOf("funnel");
  const lines = ["inner", "outer"].flatMap((key) =>
    [1, -1].map((side) => ({
      x: pluck(limits, "expected"),
      y: limits.map((row) => Math.max(0, 1 + side * row[key])),
      mode: "lines",
      line: { color: "#566574", width: 1, dash: key === "inner" ? "dot" : "solid" },
      hoverinfo: "skip",
      showlegend: false,
    })),
  );
  const points = byCategory(hospitals.filter((row) => row.expected != null && row.oe_ratio != null), "category", (rows) => ({
    x: pluck(rows, "expected"),
    y: pluck(rows, "oe_ratio"),
    ...pointing(rows, (row) => `${fixed(row.observed)} deaths, ${fixed(row.expected, 1)} expected`),
  }));
  plot(byId("funnel"), [...lines, ...points], {
    xaxis: axis("Expected deaths"),
    yaxis: axis("Observed ÷ expected"),
    shapes: [levelLine(1)],
    showlegend: true,
  });
}

function drawCaterpillar() {
  const ranked = rated.map((row, at) => ({ ...row, rank: at + 1 }));
  const traces = byCategory(ranked, "category", (rows) => ({
    x: pluck(rows, "rank"),
    y: pluck(rows, "rate"),
    ...pointing(rows, (row) => `${percent(row.rate)} (${between(row.lower, row.upper, percent)}${row.is_widened ? ", widened" : ""})`),
  }));
  // One broken line for each category draws far faster than thousands of error bars.
  const intervals = byCategory(ranked, "category", (rows, color) => ({
    x: rows.flatMap((row) => [row.rank, row.rank, null]),
    y: rows.flatMap((row) => [row.lower, row.upper, null]),
    mode: "lines",
    line: { color, width: 1.5 },
    opacity: 0.5,
    hoverinfo: "skip",
    showlegend: false,
  }));
  plot(byId("caterpillar"), [...intervals, ...traces], {
    xaxis: axis("Hospitals", { showgrid: false, showticklabels: false }),
    yaxis: rateAxis("RSMR"),
    shapes: [levelLine(facts.rate)],
    showlegend: true,
  });
}

function showHospitalTable() {
  const place = (row) => [row.city, row.state].filter(Boolean).join(", ");
  const columns = [
    textColumn("Hospital", "label", (row) => element("a", { href: linkTo(row) }, row.label)),
    numberColumn("RSMR", "rate", percent),
    intervalColumn(percent),
    textColumn("Category", "category", (row) => verdict(row.category)),
    numberColumn("Stays", "volume"),
    numberColumn("Deaths", "observed"),
    hospitals.some((row) => row.name) && textColumn("Identifier", "hospital_id"),
    hospitals.some(place) && textColumn("Place", "state", place),
  ].filter(Boolean);
  const lacksVerdict = (row) => ["too_few_cases", "not_rated"].includes(row.category);
  const ordered = [...hospitals].sort((a, b) => lacksVerdict(a) - lacksVerdict(b) || collator.compare(a.label, b.label));
  const list = table("Hospitals", columns, ordered);
  const texts = hospitals.map((row) => searchText([fullName(row), row.hospital_id, place(row)]));
  const show = () => {
    const [query, category] = [byId("search").value.trim(), byId("category").value];
    const [words, whole] = [query.split(/\s+/).map(folded), folded(query)];
    const matches = (row) => words.every((word) => texts[row.at].includes(word)) || whole === `hospital${folded(row.hospital_id)}`;
    const found = ordered.filter((row) => (!category || row.category === category) && matches(row));
    list.show(found);
    const conditions = [query && `matching “${query}”`, category && `in the category “${facts.categoryNames[category]}”`].filter(Boolean);
    byId("hospital-filter").textContent =
      conditions.length ? `Showing ${fixed(found.length)} of ${counted(hospitals.length, "hospital")}: only those ${conditions.join(" and ")}.` : "";
  };
  byId("hospital-table").append(list);
  for (const control of ["search", "category"]) byId(control).addEventListener("input", show);
  for (const link of document.querySelectorAll(".tiles a")) {
    link.addEventListener("click", () => {
      [byId("search").value, byId("category").value] = ["", link.dataset.category];
      show();
    });
  }
  show();
}

// Searches ignore case, accents and punctuation, and take St for Saint.
const folded = (text) => text.normalize("NFKD").toLowerCase().replace(/[^\p{L}\p{N}]/gu, "");
const searchText = (fields) => [...fields, /\b(st|saint)\b/i.test(fields.join(" ")) ? "st saint" : ""].map(folded).join(" ");
