"use strict";
// Text from results only ever enters the page through textContent.
const PAGE_SIZE = 25;
const CELL_COLUMNS = [
  ["dataset", "Dataset"], ["image", "Image"], ["setting", "Operator"], ["alpha", "α"],
  ["label", "Method"], ["status", "Status"], ["psnr", "PSNR", 2], ["ssim", "SSIM", 3],
  ["lpips", "LPIPS", 3], ["nfe", "NFE", 0], ["seconds", "Seconds", 2],
];
const DETAILS = [
  "command", "message", "params", "seed", "versions", "device", "cpu", "threads", "finished",
  "cell", "image_hash", "weights_hash", "code_hash",
];
const one = (selector) => document.querySelector(selector);
const all = (selector, root = document) => [...root.querySelectorAll(selector)];

function element(tag, text, parent) {
  const made = parent.appendChild(document.createElement(tag));
  made.textContent = text;
  return made;
}

// Missing values sort last in both directions.
function compare(a, b, sign) {
  const missing = (value) => value === undefined || value === null || value === "";
  if (missing(a) || missing(b)) return missing(a) - missing(b);
  return sign * (isNaN(a) || isNaN(b) ? (a > b) - (a < b) : a - b);
}

function onSort(table, sort) {
  const headings = all("th", table);
  headings.forEach((heading, index) => heading.addEventListener("click", () => {
    const ascending = heading.getAttribute("aria-sort") !== "ascending";
    headings.forEach((other) => other.removeAttribute("aria-sort"));
    heading.setAttribute("aria-sort", ascending ? "ascending" : "descending");
    sort(index, ascending ? 1 : -1);
  }));
}

for (const table of all("table.sortable")) {
  onSort(table, (index, sign) => {
    const value = (row) => row.cells[index]?.dataset.value;
    const body = table.tBodies[0];
    body.append(...[...body.rows].sort((a, b) => compare(value(a), value(b), sign)));
  });
}

function openDialog(title) {
  const content = one("#zoom div");
  content.replaceChildren();
  element("h3", title, content);
  one("#zoom").showModal();
  return content;
}
one("#zoom").addEventListener("click", (event) => {
  if (event.target === event.currentTarget) event.target.close();
});
document.addEventListener("click", (event) => {
  const picture = event.target.closest(".strip a")?.querySelector("img");
  if (!picture) return;
  event.preventDefault();
  openDialog(picture.alt).append(picture.cloneNode());
});

const packed = Object.entries(JSON.parse(one("#cell-data").textContent));
const cells = packed[0][1][1].map((_, row) =>
  Object.fromEntries(packed.map(([key, [values, codes]]) => [key, values[codes[row]]])));
let page = 0;

function showCell(cell) {
  const list = element("dl", "", openDialog(`${cell.label} on ${cell.image}`));
  for (const key of DETAILS.filter((name) => cell[name] !== null)) {
    element("dt", key, list);
    element("dd", cell[key], list);
  }
}

function chosenFilters() {
  return [...new FormData(one("#filters"))].filter(([, value]) => value !== "");
}

function showCells() {
  const filters = chosenFilters();
  const troubled = one("#troubled").checked;
  const same = (key, a, b) => (key === "alpha" ? Math.abs(a - b) <= 1e-5 * b : a === b);
  const shown = cells.filter((cell) =>
    filters.every(([key, value]) => same(key, cell[key], value)) && !(troubled && cell.status === "ok"));
  const [first, body] = [page * PAGE_SIZE, one("#cells tbody")];
  const last = Math.min(first + PAGE_SIZE, shown.length);
  body.replaceChildren();
  for (const cell of shown.slice(first, last)) {
    const row = body.insertRow();
    row.tabIndex = 0;
    row.addEventListener("click", () => showCell(cell));
    row.addEventListener("keyup", (event) => event.key === "Enter" && showCell(cell));
    for (const [key, , digits] of CELL_COLUMNS) {
      const text = (digits === undefined ? cell[key] : cell[key]?.toFixed(digits)) ?? "–";
      element("td", text, row).className = digits === undefined ? "name" : "";
    }
  }
  one("#position").textContent = shown.length ? `${first + 1}–${last} of ${shown.length}` : "None";
  one("#previous").disabled = page === 0;
  one("#next").disabled = last >= shown.length;
}

function turnTo(number) {
  page = number;
  showCells();
}

function filterBoards() {
  const filters = chosenFilters();
  const fits = (node) => filters.every(([key, value]) => (node.dataset[key] ?? value) === value);
  const boards = all(".board");
  for (const board of boards) {
    const rows = all("tbody tr", board);
    rows.forEach((row) => { row.hidden = !fits(row); });
    board.hidden = !fits(board) || rows.every((row) => row.hidden);
  }
  one("#nothing").hidden = boards.some((board) => !board.hidden);
  turnTo(0);
}

for (const [, title, digits] of CELL_COLUMNS) {
  const heading = element("th", "", one("#cells thead tr"));
  heading.className = digits === undefined ? "name" : "";
  element("button", title, heading);
}
onSort(one("#cells table"), (index, sign) => {
  const [key] = CELL_COLUMNS[index];
  cells.sort((a, b) => compare(a[key], b[key], sign));
  turnTo(0);
});
one("#filters").addEventListener("change", filterBoards);
one("#troubled").addEventListener("change", () => turnTo(0));
one("#previous").addEventListener("click", () => turnTo(page - 1));
one("#next").addEventListener("click", () => turnTo(page + 1));
filterBoards();
