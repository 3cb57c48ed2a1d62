// A formula that is too wide is set smaller. If it would become hard to read, it scrolls and says so.
function fitFormulas() {
  const smallest = 0.72;
  for (const formula of document.querySelectorAll("article .math")) {
    formula.style.fontSize = "";
    formula.classList.remove("scrolls");
    const set = formula.querySelector("mjx-container");
    if (!set) continue;
    const line = formula.closest("p, li, dd, td, div");
    const share = formula === line
      ? set.clientWidth / set.scrollWidth
      : line.clientWidth / set.getBoundingClientRect().width;
    if (!(share < 1)) continue;
    formula.style.fontSize = `${Math.max(0.97 * share, smallest)}em`;
    formula.classList.toggle("scrolls", 0.97 * share < smallest);
  }
}

window.addEventListener("load", async () => {
  await window.MathJax?.startup?.promise;
  await document.fonts.ready;
  fitFormulas();
  document.documentElement.dataset.formulas = "fitted";
});
window.addEventListener("resize", fitFormulas);
document.addEventListener("toggle", fitFormulas, true);
