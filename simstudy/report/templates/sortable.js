// A filter for each column of labels, and sorting by a click on any heading.
{
  const table = document.querySelector("table.sortable");
  const body = table.tBodies[0];
  const rows = [...body.rows];
  const headings = [...table.tHead.lastElementChild.cells];
  const text = (row, column) => row.cells[column].textContent;

  const bar = document.createElement("p");
  const count = document.createElement("output");
  bar.className = "filters";
  const filters = [...rows[0].querySelectorAll("th")].map((_, column) => {
    const levels = [...new Set(rows.map((row) => text(row, column)))];
    const filter = document.createElement("select");
    const label = document.createElement("label");
    filter.append(new Option("all", ""), ...levels.map((level) => new Option(level, level)));
    label.append(headings[column].textContent, " ", filter);
    bar.append(label);
    return filter;
  });
  bar.append(count);
  bar.onchange = () => {
    for (const row of rows) {
      row.hidden = filters.some((own, column) => own.value && own.value !== text(row, column));
    }
    count.value = `${rows.filter((row) => !row.hidden).length} of ${rows.length} rows`;
  };
  bar.onchange();
  table.parentElement.before(bar);

  // Numbers come before text, and blanks are last whichever way it is sorted.
  const number = (own) => parseFloat(own.replace(/^(-?)inf/, "$1Infinity"));
  const rank = (own) => (!isNaN(number(own)) ? 0 : /^(--)?\s*$/.test(own) ? 2 : 1);
  headings.forEach((heading, column) => {
    const button = document.createElement("button");
    button.append(...heading.childNodes);
    heading.append(button);
    button.onclick = () => {
      const sign = heading.ariaSort === "ascending" ? -1 : 1;
      for (const other of headings) other.ariaSort = null;
      heading.ariaSort = sign > 0 ? "ascending" : "descending";
      const keyed = [...body.rows].map((row) => [text(row, column), row]);
      keyed.sort(([a], [b]) => rank(a) - rank(b) || sign * (rank(a) ? a.localeCompare(b) : number(a) - number(b) || 0));
      for (const [, row] of keyed) body.append(row);
    };
  });
}
