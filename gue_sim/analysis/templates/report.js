const collator = new Intl.Collator("en", { numeric: true });

function sortKey(cell) {
  const value = cell.dataset.value;
  return value === undefined ? cell.textContent : Number(value.replace("inf", "Infinity"));
}

// Sort a table by a column. Entries with no value go last, whichever the direction.
function sortBy(heading) {
  const body = heading.closest("table").tBodies[0];
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const other of heading.parentElement.children) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const rows = [...body.rows].map((row) => ({ row, key: sortKey(row.cells[heading.cellIndex]) }));
  rows.sort(({ key: a }, { key: b }) => {
    if (typeof a === "string") return sign * collator.compare(a, b);
    return Number.isNaN(a) - Number.isNaN(b) || sign * ((a > b) - (a < b));
  });
  body.replaceChildren();
  body.append(...rows.map(({ row }) => row));
}

// Show a row only if every word of the query occurs in one of its labels.
function filter(table, query) {
  const words = query.toLowerCase().split(/\s+/);
  const labels = [...table.tHead.rows[0].cells].findIndex((heading) => heading.textContent === "done");
  for (const row of table.tBodies[0].rows) {
    const text = [...row.cells].slice(0, labels).map((cell) => cell.textContent.toLowerCase()).join(" ");
    row.hidden = !words.every((word) => text.includes(word));
  }
}

for (const box of document.querySelectorAll(".table")) {
  for (const heading of box.querySelectorAll("th")) heading.addEventListener("click", () => sortBy(heading));
  box.querySelector("input")?.addEventListener("input", (event) => filter(box.querySelector("table"), event.target.value));
}
