// Sorting and filtering. Only the first rows are laid out, so that long tables stay quick.
"use strict";
const PAGE = 20;
const collator = new Intl.Collator(undefined, { numeric: true });

function make(tag, properties) {
  return Object.assign(document.createElement(tag), properties);
}

function enhance(table) {
  const body = table.tBodies[0];
  const rows = Array.from(body.rows, (row) => ({ row, cells: Array.from(row.cells, (cell) => cell.textContent) }));
  const filter = make("input", { type: "search", placeholder: "Filter", ariaLabel: "Filter the rows" });
  const count = make("span", { role: "status" });
  const more = make("button", { textContent: "Show more" });
  let limit = PAGE;

  function show() {
    const words = filter.value.toLowerCase().split(/\s+/);
    const matches = rows.filter(({ cells }) => words.every((word) => cells.join(" ").toLowerCase().includes(word)));
    const shown = matches.slice(0, limit).map(({ row }) => Object.assign(row, { hidden: false }));
    body.replaceChildren(...shown);
    count.textContent = `${shown.length} of ${matches.length} rows`;
    more.hidden = shown.length === matches.length;
  }

  function sortBy(heading) {
    const sign = heading.ariaSort === "ascending" ? -1 : 1;
    const compare = heading.classList.contains("number") ? (a, b) => a - b : collator.compare;
    rows.sort(({ cells: first }, { cells: second }) => {
      const [a, b] = [first[heading.cellIndex], second[heading.cellIndex]];
      return a === "" || b === "" ? (a === "") - (b === "") : sign * compare(a, b); // missing values go last
    });
    for (const other of heading.parentNode.cells) other.ariaSort = null;
    heading.ariaSort = sign > 0 ? "ascending" : "descending";
    show();
  }

  for (const heading of table.tHead.rows[0].cells) {
    heading.replaceChildren(make("button", { textContent: heading.textContent, onclick: () => sortBy(heading) }));
  }
  filter.oninput = show;
  more.onclick = () => {
    limit *= 5;
    show();
  };
  if (rows.length > 5) {
    const controls = make("div", { className: "controls" });
    controls.append(filter, count, more);
    table.parentNode.before(controls);
  }
  show();
}

document.querySelectorAll("table").forEach(enhance);
