// The embedded data, and the pieces that pages are made of. Text from users only ever becomes text nodes.

const byId = (id) => document.getElementById(id);
const facts = JSON.parse(byId("facts").textContent);
const columnsOf = JSON.parse(byId("data").textContent);

function rowsOf(name, key, value) {
  const columns = columnsOf[name] ?? {};
  const names = Object.keys(columns);
  const rows = [];
  (columns[names[0]] ?? []).forEach((_, at) => {
    if (!key || columns[key][at] === value) rows.push(Object.fromEntries(names.map((n) => [n, columns[n][at]])));
  });
  return rows;
}

function element(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children.flat().filter((child) => child != null && child !== false));
  return node;
}

const fixed = (value, digits = 0) =>
  value == null ? null : value.toLocaleString("en-US", { minimumFractionDigits: digits, maximumFractionDigits: digits });
const percent = (value, digits = facts.decimals - 2) => (value == null ? null : `${fixed(100 * value, digits)}%`);
const between = (lower, upper, format) => (lower == null ? null : `${format(lower)} to ${format(upper)}`);
const verdict = (category) => category && element("span", { className: category }, facts.categoryNames[category]);
const folded = (text) => text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase();
const collator = new Intl.Collator("en", { numeric: true });

// A column of a table: `show` gives a row's cell, or null if it is withheld; `key` is the field to sort by.
const textColumn = (title, key, show = (row) => row[key] ?? "") => ({ title, key, show });
const numberColumn = (title, key, format = fixed) => ({ title, key, show: (row) => format(row[key]), isNumber: true });
const intervalColumn = (format) => ({
  title: `${facts.level} interval`,
  key: "lower",
  show: (row) => between(row.lower, row.upper, format)?.concat(row.is_widened ? "*" : ""),
  isNumber: true,
});

const MOST_PRINTED_ROWS = 500;

// A sortable table in pages, printed whole unless it is very long. Rows without a value sort last either way.
function table(columns, rows, pageSize = 25) {
  const holder = element("div", { className: "table", draw });
  let [page, sorted, direction] = [0, null, 1];

  function sortBy(column) {
    [page, direction, sorted] = [0, sorted === column ? -direction : 1, column];
    const order = (a, b) => (typeof a === "number" ? a - b : collator.compare(a, b));
    rows = [...rows].sort(({ [column.key]: a }, { [column.key]: b }) =>
      a == null || b == null ? (a == null) - (b == null) : direction * order(a, b),
    );
    draw();
    holder.querySelector("th[aria-sort] button").focus();
  }

  function heading(column) {
    const ariaSort = sorted === column ? (direction > 0 ? "ascending" : "descending") : null;
    const button = element("button", { onclick: () => sortBy(column) }, column.title);
    return element("th", { scope: "col", className: column.isNumber ? "number" : "", ariaSort }, button);
  }

  function cell(column, row) {
    const shown = column.show(row) ?? element("span", { className: "withheld" }, "withheld");
    return element("td", { className: column.isNumber ? "number" : "" }, shown);
  }

  function draw(isPaper = false) {
    const isWhole = rows.length <= (isPaper ? MOST_PRINTED_ROWS : pageSize);
    const [first, last] = isWhole ? [0, rows.length] : [page * pageSize, Math.min((page + 1) * pageSize, rows.length)];
    const turn = (label, step, disabled) => element("button", { disabled, onclick: () => ((page += step), draw()) }, label);
    const lines = rows.slice(first, last).map((row) => element("tr", {}, columns.map((column) => cell(column, row))));
    const head = element("thead", {}, element("tr", {}, columns.map(heading)));
    holder.replaceChildren(element("div", { className: "scroll" }, element("table", {}, head, element("tbody", {}, lines))));
    if (!rows.length) holder.append(element("p", { className: "aside" }, "Nothing to show."));
    if (!isWhole) {
      const place = `${fixed(first + 1)} to ${fixed(last)} of ${fixed(rows.length)}`;
      holder.append(element("div", { className: "pages" }, turn("Previous", -1, !page), turn("Next", 1, last === rows.length), place));
    }
  }

  draw();
  return holder;
}
