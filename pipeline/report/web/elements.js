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
const counted = (count, noun) => `${fixed(count)} ${noun}${count === 1 ? "" : "s"}`;
const capitalized = (text) => text[0].toUpperCase() + text.slice(1);
const withheldWord = () => element("span", { className: "withheld" }, "withheld");
const aside = (...children) => element("p", { className: "aside" }, ...children);
const collator = new Intl.Collator("en", { numeric: true });
