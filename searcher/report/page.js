"use strict";
// Draws each query's graphic and table when it nears the screen. Titles only ever become text nodes.

const settings = JSON.parse(document.querySelector(".settings").textContent);
const FIRST_ROWS = 100; // of a table, until all are asked for
const DRAWN_AT_ONCE = 2000; // subjects; a page with no more is drawn whole
// The highest log10 of the E-value in each class, strongest first. The colours also differ in lightness.
const CLASSES = [
  { limit: -50, colour: "#7a0c2e", label: "E \u2264 1e-50" },
  { limit: -10, colour: "#d8401f", label: "\u2264 1e-10" },
  { limit: -3, colour: "#f2a021", label: "\u2264 0.001" },
  { limit: 0, colour: "#4a94cf", label: "\u2264 1" },
  { limit: Infinity, colour: "#b4bcc4", label: "> 1" },
];

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  for (const child of children) node.append(child);
  return node;
}
const element = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);
const shape = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

const span = ([start, end]) => [Math.min(start, end), Math.max(start, end)];
const identity = (hit) => (100 * hit.counts[1]) / hit.counts[0];
const colourOf = (hit) => (settings.hasStatistics ? CLASSES.find(({ limit }) => hit.log <= limit).colour : "#4a94cf");

function coverage(subject, length) {
  let covered = 0;
  let reached = 0;
  for (const [start, end] of subject.hits.map((hit) => span(hit.query)).sort((a, b) => a[0] - b[0])) {
    covered += Math.max(end - Math.max(start - 1, reached), 0);
    reached = Math.max(reached, end);
  }
  return (100 * covered) / length;
}

// `order` is the direction of the first click: 1 puts the lowest first.
const COLUMNS = [
  { label: "Subject", key: (s) => s.id.toLowerCase(), order: 1 },
  { label: "Description", key: (s) => s.title.toLowerCase(), text: (s) => s.title, order: 1 },
  { label: "Length", key: (s) => s.length, text: (s) => s.length.toLocaleString("en"), order: -1 },
  settings.hasStatistics
    ? { label: "Bits", key: (s) => Number(s.hits[0].bits), text: (s) => s.hits[0].bits, order: -1 }
    : { label: "Score", key: (s) => s.hits[0].score, text: (s) => s.hits[0].score, order: -1 },
  settings.hasStatistics && { label: "E-value", key: (s) => s.hits[0].log, text: (s) => s.hits[0].evalue, order: 1 },
  { label: "Cover", key: (s) => s.cover, text: (s) => `${Math.round(s.cover)}%`, order: -1 },
  { label: "Identity", key: (s) => identity(s.hits[0]), text: (s) => `${identity(s.hits[0]).toFixed(1)}%`, order: -1 },
  settings.isIterated && { label: "Round", key: (s) => s.round || 1e9, text: (s) => s.round || "-", order: 1 },
].filter(Boolean);

function alignmentText(hit, rows) {
  const width = String(Math.max(...span(hit.query), ...span(hit.subject))).length;
  const sides = [hit.query, hit.subject].map(([start, , frame], k) => ({
    label: k ? "Sbjct" : "Query",
    position: start,
    direction: frame < 0 ? -1 : 1,
    letterSize: settings.letterSizes[k],
  }));
  function line(side, letters) {
    const first = side.position;
    side.position += side.direction * side.letterSize * letters.replaceAll("-", "").length;
    const [from, to] = first === side.position ? ["", ""] : [first, side.position - side.direction];
    return `${side.label}  ${String(from).padEnd(width)}  ${letters}  ${to}`;
  }
  const blocks = [];
  for (let at = 0; at < rows[0].length; at += settings.lineLength) {
    const [query, midline, subject] = rows.map((row) => row.slice(at, at + settings.lineLength));
    blocks.push([line(sides[0], query), " ".repeat(width + 9) + midline, line(sides[1], subject)].join("\n"));
  }
  return blocks.join("\n\n");
}

function summary(hit) {
  const [length, identities, positives, gaps] = hit.counts;
  const parts = settings.hasStatistics ? [`Score ${hit.bits} bits (${hit.score})`, `E = ${hit.evalue}`] : [`Score ${hit.score}`];
  parts.push(`identities ${identities}/${length}`);
  if (!settings.isNucleotide) parts.push(`positives ${positives}/${length}`);
  parts.push(`gaps ${gaps}/${length}`);
  const frames = [hit.query[2], hit.subject[2]].filter(Boolean).map((frame) => (frame > 0 ? `+${frame}` : frame));
  if (settings.isNucleotide) parts.push(`strand plus/${hit.subject[2] > 0 ? "plus" : "minus"}`);
  else if (frames.length) parts.push(`frame ${frames.join("/")}`);
  return parts.join(", ");
}

class QueryView {
  constructor(section) {
    this.section = section;
    this.length = Number(section.dataset.length);
    this.subjects = JSON.parse(section.querySelector(".subjects").textContent);
    this.subjects.forEach((subject, rank) => Object.assign(subject, { rank, cover: coverage(subject, this.length) }));
    this.limit = FIRST_ROWS;
    this.sorting = null;
    this.graphic = element("div", { class: "graphic" });
    this.body = element("tbody");
    this.count = element("span", { class: "count" });
    this.more = element("button", { class: "more" }, "Show all");
    this.more.onclick = () => this.draw(Infinity);
    const table = element("div", { class: "scroller" }, element("table", {}, this.head(), this.body));
    const keys = CLASSES.map(({ colour, label }) => element("span", {}, element("i", { style: `background:${colour}` }), label));
    if (settings.hasStatistics) section.append(element("div", { class: "legend" }, ...keys));
    section.append(this.graphic, this.filters(), table, this.more);
    section.classList.remove("waiting");
    this.draw();
  }

  head() {
    const cells = COLUMNS.map((column) => {
      const cell = element("th", { scope: "col" }, element("button", {}, column.label));
      cell.onclick = () => {
        const order = this.sorting?.column === column ? -this.sorting.order : column.order;
        this.sorting = { column, order };
        for (const other of cells) other.removeAttribute("aria-sort");
        cell.setAttribute("aria-sort", order > 0 ? "ascending" : "descending");
        this.draw();
      };
      return cell;
    });
    return element("thead", {}, element("tr", {}, ...cells));
  }

  filters() {
    this.tests = [];
    const field = (label, type, test) => {
      const input = element("input", { type });
      input.oninput = () => this.draw();
      this.tests.push({ input, test });
      return element("label", {}, label, " ", input);
    };
    const hasWords = (s, text) => text.toLowerCase().split(/\s+/).every((word) => `${s.id} ${s.title}`.toLowerCase().includes(word));
    const fields = [
      field("Filter", "search", hasWords),
      settings.hasStatistics && field("E \u2264", "text", (s, text) => s.hits[0].log <= Math.log10(Number(text))),
      field("Identity % \u2265", "text", (s, text) => identity(s.hits[0]) >= Number(text)),
      field("Cover % \u2265", "text", (s, text) => s.cover >= Number(text)),
    ];
    return element("div", { class: "filters" }, ...fields.filter(Boolean), this.count);
  }

  chosen() {
    let subjects = this.subjects.slice();
    for (const { input, test } of this.tests) {
      const text = input.value.trim();
      const isWrong = input.type === "text" && !(Number(text) >= 0);
      input.setAttribute("aria-invalid", isWrong);
      if (text && !isWrong) subjects = subjects.filter((subject) => test(subject, text));
    }
    if (this.sorting) {
      const { column, order } = this.sorting;
      subjects.sort((a, b) => order * ((column.key(a) > column.key(b)) - (column.key(a) < column.key(b))));
    }
    return subjects;
  }

  draw(limit = this.limit) {
    const chosen = this.chosen();
    const shown = chosen.slice(0, limit);
    this.limit = limit;
    this.count.textContent = `${shown.length} of ${this.subjects.length} shown`;
    this.more.hidden = shown.length === chosen.length;
    this.body.replaceChildren(fill(document.createDocumentFragment(), {}, shown.map((subject) => this.row(subject))));
    this.graphic.replaceChildren(this.picture(shown));
  }

  row(subject) {
    const cells = COLUMNS.slice(1).map(({ text }) => element("td", {}, String(text(subject))));
    const name = element("td", {}, element("button", { "aria-expanded": false }, subject.id));
    subject.row = element("tr", { class: "subject", title: `${subject.id} ${subject.title}` }, name, ...cells);
    subject.row.onclick = () => this.toggle(subject);
    return subject.row;
  }

  toggle(subject) {
    const isOpen = subject.row.classList.toggle("open");
    subject.row.querySelector("button").setAttribute("aria-expanded", isOpen);
    if (!isOpen) return subject.row.nextSibling.remove();
    this.alignments ??= JSON.parse(this.section.querySelector("script.alignments").textContent);
    const cell = element("td", { colspan: COLUMNS.length }, element("p", {}, element("b", {}, subject.id), ` ${subject.title}`));
    subject.hits.forEach((hit, k) =>
      cell.append(element("p", {}, summary(hit)), element("pre", {}, alignmentText(hit, this.alignments[subject.rank][k]))),
    );
    subject.row.after(element("tr", { class: "alignments" }, cell));
  }

  picture(subjects) {
    const [margin, width, top, height] = [30, 1000, 34, 7];
    const x = (position) => margin + (width * position) / this.length;
    const box = `0 0 ${width + 2 * margin} ${top + height * subjects.length + 4}`;
    const svg = shape("svg", { viewBox: box, role: "img", "aria-label": "The hits along the query" });
    svg.append(shape("rect", { x: margin, y: 19, width, height: 9, rx: 2, fill: "#2f4858" }));
    const power = 10 ** Math.floor(Math.log10(Math.max(this.length / 8, 1)));
    const step = power * [1, 2, 5, 10].find((factor) => factor * power * 8 >= this.length);
    const ticks = new Set([1, this.length]);
    for (let at = step; at < this.length - step / 2; at += step) ticks.add(at);
    for (const at of ticks) {
      svg.append(shape("text", { x: x(at - 0.5), y: 11, "text-anchor": "middle" }, at.toLocaleString("en")));
      svg.append(shape("rect", { x: x(at - 0.5), y: 14, width: 1, height: 5, fill: "#2f4858" }));
    }
    subjects.forEach((subject, k) => {
      const y = top + height * k;
      const group = shape("g", {}, shape("title", {}, `${subject.id} ${subject.title}\n${summary(subject.hits[0])}`));
      const bar = (start, end, inset, attributes) =>
        shape("rect", { x: x(start - 1), y: y + inset, width: Math.max(x(end) - x(start - 1), 2), height: height - 2 * inset, ...attributes });
      const spans = subject.hits.map((hit) => span(hit.query));
      const [first, last] = spans.reduce((a, b) => [Math.min(a[0], b[0]), Math.max(a[1], b[1])]);
      group.append(bar(1, this.length, 0, { class: "band", fill: "transparent" }), bar(first, last, 3, { fill: "#9aa3ab" }));
      // The best alignment is drawn last, on top.
      for (let n = spans.length - 1; n >= 0; n--) group.append(bar(...spans[n], 1, { class: "hit", fill: colourOf(subject.hits[n]) }));
      group.onclick = () => {
        if (!subject.row.classList.contains("open")) this.toggle(subject);
        subject.row.scrollIntoView();
      };
      svg.append(group);
    });
    return svg;
  }
}

const sections = [...document.querySelectorAll("section")];
const show = (section) => section.classList.contains("waiting") && new QueryView(section);
const observer = new IntersectionObserver((entries) => entries.forEach((entry) => entry.isIntersecting && show(entry.target)), {
  rootMargin: "0px 0px 400px",
});
const menu = document.getElementById("queries");
let room = DRAWN_AT_ONCE;
for (const section of sections) {
  const count = Number(section.dataset.subjects);
  menu.append(element("option", {}, `${section.querySelector("h2").textContent.slice(0, 80)} (${count})`));
  section.classList.toggle("waiting", count > 0);
  if (room > 0) show(section);
  else observer.observe(section);
  room -= count;
}
menu.closest("nav").hidden = sections.length < 2;
menu.onchange = () => {
  show(sections[menu.selectedIndex]);
  sections[menu.selectedIndex].scrollIntoView();
};
