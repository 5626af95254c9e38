// Adds sorting and searching to long tables, which are complete without it, and unfolds the page for print.
const names = new Intl.Collator(undefined, { numeric: true });

// The first figure in a cell such as "−1,234.5 (6.7)", "<0.001" or "2.5×10⁻⁶", or else null.
function figureIn(text) {
  const found = text.replaceAll("−", "-").replaceAll(",", "").match(/^[<[]?(-?)(∞|[\d.]+)(?:e(\d+)|×10(⁻[⁰¹²³⁴-⁹]+))?/);
  if (!found) return null;
  const [, sign, digits, up, down] = found;
  const power = up ?? down?.normalize("NFKC").replace("−", "-") ?? 0;
  const value = Number(digits === "∞" ? `${sign}Infinity` : `${sign}${digits}e${power}`);
  return text.startsWith("<") ? value / 2 : value;
}

function sortKey(cell, heading) {
  if ("value" in cell.dataset) return Number(cell.dataset.value);
  if (!heading.classList.contains("text")) return figureIn(cell.textContent);
  // As text, the event time −2 would come before −10.
  return /^−?[\d,]+( \(\w+\))?$/.test(cell.textContent) ? figureIn(cell.textContent) : cell.textContent;
}

function compare(a, b) {
  return typeof a === "number" && typeof b === "number" ? a - b : names.compare(a, b);
}

// A group's heading stays above its rows.
const rowsOf = (body) => [...body.rows].filter((row) => !row.classList.contains("group"));

function sortBy(table, heading) {
  const direction = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const other of heading.parentElement.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", direction === 1 ? "ascending" : "descending");
  for (const body of table.tBodies) {
    const rows = rowsOf(body).map((row) => [sortKey(row.cells[heading.cellIndex], heading), row]);
    // Blanks go last either way.
    rows.sort(([a], [b]) => (a === null || b === null ? (a === null) - (b === null) : direction * compare(a, b)));
    body.append(...rows.map(([, row]) => row));
  }
}

function searchBox(table, words) {
  const box = Object.assign(document.createElement("p"), { className: "search" });
  const label = Object.assign(document.createElement("label"), { textContent: words });
  const input = Object.assign(document.createElement("input"), { type: "search" });
  const status = document.createElement("output");
  const plain = (text) => text.toLowerCase().replaceAll("−", "-");
  const filter = (text) => {
    for (const body of table.tBodies) {
      const group = body.querySelector(".group");
      for (const row of rowsOf(body)) {
        const named = [group, ...row.querySelectorAll("th, .text")].map((cell) => cell?.textContent);
        row.hidden = !plain([...named, row.dataset.name].join(" ")).includes(plain(text.trim()));
      }
      if (group) group.hidden = rowsOf(body).every((row) => row.hidden);
    }
    const rows = [...table.tBodies].flatMap(rowsOf);
    status.value = `${rows.filter((row) => !row.hidden).length} of ${rows.length}`;
  };
  input.addEventListener("input", () => filter(input.value));
  // On paper nothing would show that rows are missing.
  addEventListener("beforeprint", () => filter(""));
  addEventListener("afterprint", () => filter(input.value));
  filter("");
  label.append(input);
  box.append(label, status);
  return box;
}

for (const block of document.querySelectorAll(".searchable")) {
  const table = block.querySelector("table");
  for (const heading of table.tHead.rows[0].cells) {
    const button = Object.assign(document.createElement("button"), { textContent: heading.textContent });
    button.addEventListener("click", () => sortBy(table, heading));
    heading.replaceChildren(button);
  }
  const words = block.classList.contains("sortable") ? "Find an outcome " : "Find a row ";
  block.querySelector(".scroll").before(searchBox(table, words));
}

addEventListener("beforeprint", () => {
  const folded = [...document.querySelectorAll("details:not([open])")];
  for (const block of folded) block.open = true;
  addEventListener("afterprint", () => folded.forEach((block) => (block.open = false)), { once: true });
});
