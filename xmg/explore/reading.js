// What every page needs, with or without the explorer: wide tables, and links within the page.

/** Say that a wide table scrolls, and blank any cell that its edge would cut. */
function fitTable(scroller) {
  scroller.parentElement.classList.toggle("scrolls", scroller.scrollWidth > scroller.clientWidth + 1);
  const [first, ...others] = scroller.querySelectorAll("thead th");
  if (!first) return;
  const [start, end] = [first.getBoundingClientRect().right, scroller.getBoundingClientRect().right];
  const isCut = others.map((head) => {
    const { left, right } = head.getBoundingClientRect();
    return (left < start - 2 && right > start) || (right > end + 2 && left < end);
  });
  for (const row of scroller.querySelector("table").rows) {
    isCut.forEach((cut, column) => row.cells[column + 1]?.classList.toggle("cut", cut));
  }
}

for (const scroller of document.querySelectorAll(".scroller")) {
  const sizes = new ResizeObserver(() => requestAnimationFrame(() => fitTable(scroller)));
  sizes.observe(scroller);
  sizes.observe(scroller.querySelector("table"));
  scroller.addEventListener("scroll", () => fitTable(scroller));
}

// The address holds the explorer's view, so these must not replace it.
for (const link of document.querySelectorAll("a[href^='#']")) {
  link.addEventListener("click", (event) => {
    event.preventDefault();
    const heading = document.getElementById(link.hash.slice(1));
    heading.tabIndex = -1;
    heading.focus({ preventScroll: true });
    heading.scrollIntoView();
  });
}
