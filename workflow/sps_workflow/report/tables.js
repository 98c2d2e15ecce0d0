// Lets a reader sort each table by a column, and keep the rows that hold some words.
"use strict";

const FEWEST_FILTERED = 5;

// A cell's leading number, or NaN. What follows it, such as its error, does not count.
const number = (text) => {
  const found = /^[-+]?(inf|\d+\.?\d*(e[-+]?\d+)?)(?=$|\s)/.exec(text);
  return found ? Number(found[0].replace("inf", "Infinity")) : NaN;
};

// Its own text, without the small print below it.
const shown = (cell) => (cell.querySelector(".value") ?? cell).textContent.trim();

// Numbers come before texts, and cells without a value stay last in both directions.
const compare = (one, other, sign) => {
  const [x, y] = [number(one), number(other)];
  const lacks = (one === "–") - (other === "–") || Number.isNaN(x) - Number.isNaN(y);
  const order = Number.isNaN(x) ? one.localeCompare(other, "en", { numeric: true }) : (x > y) - (x < y);
  return lacks || sign * order;
};

function sortable(table) {
  const body = table.tBodies[0];
  const headings = [...table.tHead.rows[0].cells];
  headings.forEach((heading, column) => {
    const button = document.createElement("button");
    button.append(...heading.childNodes);
    heading.append(button);
    button.addEventListener("click", () => {
      const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
      headings.forEach((each) => each.removeAttribute("aria-sort"));
      heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
      const rows = [...body.rows].map((row) => [shown(row.cells[column]), row]);
      rows.sort(([one], [other]) => compare(one, other, sign));
      rows.forEach(([, row]) => body.append(row));
    });
  });
}

// A number must match a whole value, so that 40 does not keep 400. Other words may be parts.
function filterable(table) {
  const rows = [...table.tBodies[0].rows];
  const texts = rows.map((row) => [...row.querySelectorAll("th, td, small")]
    .map((cell) => shown(cell).toLowerCase()).join(" "));
  const holds = (text, word) => Number.isNaN(number(word))
    ? text.includes(word)
    : text.split(/[\s,]+/).some((part) => number(part) === number(word));
  const [label, input, count] = ["label", "input", "output"].map((tag) => document.createElement(tag));
  label.className = "filter";
  input.type = "search";
  label.append("Keep the rows with ", input, count);
  table.parentElement.before(label);
  input.addEventListener("input", () => {
    const words = input.value.toLowerCase().split(/\s+/).filter(Boolean);
    rows.forEach((row, i) => { row.hidden = !words.every((word) => holds(texts[i], word)); });
    count.value = words.length ? `${rows.filter((row) => !row.hidden).length} of ${rows.length}` : "";
  });
}

for (const table of document.querySelectorAll("table.rows")) {
  sortable(table);
  if (table.tBodies[0].rows.length >= FEWEST_FILTERED) filterable(table);
}
