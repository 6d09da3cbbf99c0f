// A chart's values on hover, tap and arrow keys. They are read off its table, and set as text.
for (const plot of document.querySelectorAll(".plot")) {
  const svg = plot.firstElementChild, table = plot.parentElement.querySelector("table");
  const texts = (row) => [...row.cells].map((cell) => cell.textContent);
  const names = texts(table.tHead.rows[0]), rows = table.tBodies[0].rows;
  const add = (parent, tag, look, text) =>
    parent.appendChild(Object.assign(document.createElement(tag), { className: look, textContent: text }));
  const cursor = add(plot, "div", "cursor", ""), tip = add(plot, "div", "tip", "");
  tip.setAttribute("role", "status");
  let at = rows.length - 1;
  const show = (wanted) => {
    at = Math.max(0, Math.min(rows.length - 1, wanted));
    const [first, ...values] = texts(rows[at]);
    tip.replaceChildren();
    add(tip, "strong", "", first);
    values.forEach((value, index) => {
      if (!value) return;
      add(tip, "span", "", names[index + 1] + " ");
      add(tip, "b", "", value + " ");
    });
    const box = svg.getBoundingClientRect(), start = box.left - plot.getBoundingClientRect().left;
    const x = start + (box.width * (at + 0.5)) / rows.length;
    plot.classList.add("read");
    cursor.style.left = `${x}px`;
    tip.style.left = "0";
    const left = x > plot.clientWidth / 2 ? x - tip.offsetWidth - 12 : x + 12;
    tip.style.left = `${Math.max(0, Math.min(left, plot.clientWidth - tip.offsetWidth))}px`;
  };
  const hide = () => plot.classList.remove("read");
  const point = (event) => {
    const box = svg.getBoundingClientRect();
    show(Math.floor(((event.clientX - box.left) / box.width) * rows.length));
  };
  plot.addEventListener("pointerdown", point);
  plot.addEventListener("pointermove", point);
  plot.addEventListener("pointerleave", (event) => event.pointerType === "touch" || hide());
  plot.addEventListener("pointercancel", hide);
  plot.addEventListener("focus", () => show(at));
  plot.addEventListener("blur", hide);
  plot.addEventListener("keydown", (event) => {
    const wanted = { ArrowLeft: at - 1, ArrowRight: at + 1, Home: 0, End: rows.length }[event.key];
    if (event.key === "Escape") hide();
    if (wanted === undefined) return;
    event.preventDefault();
    show(wanted);
  });
}
