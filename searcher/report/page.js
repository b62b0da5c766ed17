"use strict";
// Draws each query's graphic and table when it nears the screen. Titles only ever become text nodes.

const settings = JSON.parse(document.querySelector(".settings").textContent);
const FIRST_ROWS = 100; // of a table, until all are asked for
const DRAWN_AT_ONCE = 2000; // subjects; a page with no more is drawn whole
const LONG_SUBJECT = 10; // times its one alignment; such a subject is drawn too
const DARK = "#2f4858";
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
const grouped = (number) => number.toLocaleString("en");
const strand = (hit) => (hit.subject[2] < 0 ? "minus" : "plus");
const percent = (share) => `${100 * share}%`;

function coverage(hits, length) {
  let covered = 0;
  let reached = 0;
  for (const [start, end] of hits.map((hit) => span(hit.query)).sort((a, b) => a[0] - b[0])) {
    covered += Math.max(end - Math.max(start - 1, reached), 0);
    reached = Math.max(reached, end);
  }
  return (100 * covered) / length;
}

// A row of the table has a subject and either all its alignments, or one of them, which is then called a site.
// `order` is the direction of the first click: 1 puts the lowest first. A narrow screen leaves out the extra columns.
const SUBJECT = { label: "Subject", key: (row) => row.subject.id.toLowerCase(), order: 1 };
const DESCRIPTION = { label: "Description", key: (row) => row.subject.title.toLowerCase(), text: (row) => row.subject.title, order: 1 };
const LENGTH = { label: "Length", key: (row) => row.subject.length, text: (row) => grouped(row.subject.length), order: -1, kind: "place extra" };
const COUNT = { label: "Sites", key: (row) => row.hits.length, text: (row) => grouped(row.hits.length), order: -1 };
const PLACE = [
  { label: "Start", key: (row) => row.best.subject[0], text: (row) => grouped(row.best.subject[0]), order: 1, kind: "place" },
  { label: "End", key: (row) => row.best.subject[1], text: (row) => grouped(row.best.subject[1]), order: 1, kind: "place extra" },
  settings.hasStrands && { label: "Strand", key: (row) => strand(row.best), text: (row) => strand(row.best), order: -1 },
];
const QUALITY = [
  settings.hasStatistics
    ? { label: "Bits", key: (row) => Number(row.best.bits), text: (row) => row.best.bits, order: -1, kind: "extra" }
    : { label: "Score", key: (row) => row.best.score, text: (row) => row.best.score, order: -1 },
  settings.hasStatistics && { label: "E-value", key: (row) => row.best.log, text: (row) => row.best.evalue, order: 1, kind: "wide" },
  { label: "Cover", key: (row) => row.cover, text: (row) => `${Math.round(row.cover)}%`, order: -1 },
  { label: "Identity", key: (row) => identity(row.best), text: (row) => `${identity(row.best).toFixed(1)}%`, order: -1, kind: "wide" },
  settings.isIterated && { label: "Round", key: (row) => row.subject.round || 1e9, text: (row) => row.subject.round || "-", order: 1 },
];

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
    const count = (pattern) => letters.match(pattern)?.length ?? 0;
    // A backslash skips a base, and a slash reads one twice.
    side.position += side.direction * (side.letterSize * count(/[A-Z*]/g) + count(/\\/g) - count(/\//g));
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
  if (hit.shifts) parts.push(`frameshift${hit.shifts.length > 1 ? "s" : ""} at ${hit.shifts.join(", ")}`);
  return parts.join(", ");
}

// Drawings place things by percent of their width, so that their text keeps its size on any screen.
function bar([start, end], length, y, height, attributes) {
  return shape("rect", { x: percent((start - 1) / length), width: percent((end - start + 1) / length), y, height, ...attributes });
}

function hitBar(hit, place, length, y, height) {
  // The outline keeps a site in view that is far narrower than a pixel.
  return bar(span(place), length, y, height, { class: "hit", fill: colourOf(hit), stroke: colourOf(hit) });
}

function ruler(length) {
  const power = 10 ** Math.floor(Math.log10(Math.max(length / 8, 1)));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power * 8 >= length);
  const tick = (at, anchor, kind) => [
    shape("text", { x: percent((at - 0.5) / length), y: 11, "text-anchor": anchor, class: kind }, grouped(at)),
    shape("rect", { x: percent((at - 0.5) / length), y: 14, width: 1, height: 5, fill: DARK }),
  ];
  const marks = [...tick(1, "start", ""), ...tick(length, "end", "")];
  for (let n = 1; n * step < 0.88 * length; n++) {
    const isCrowded = n % 2 || n * step > 0.7 * length;
    if (n * step > 1) marks.push(...tick(n * step, "middle", isCrowded ? "extra" : ""));
  }
  return marks;
}

function alongQuery(rows, length, open) {
  const [top, height] = [34, 7];
  const svg = shape("svg", { height: top + height * rows.length + 4, role: "img", "aria-label": "The hits along the query" });
  svg.append(...ruler(length), bar([1, length], length, 19, 9, { rx: 2, fill: DARK }));
  rows.forEach((row, k) => {
    const y = top + height * k;
    const whole = row.hits.map((hit) => span(hit.query)).reduce((a, b) => [Math.min(a[0], b[0]), Math.max(a[1], b[1])]);
    const group = shape("g", {}, shape("title", {}, `${row.subject.id} ${row.subject.title}\n${summary(row.best)}`));
    group.append(bar([1, length], length, y, height, { class: "band", fill: "transparent" }));
    group.append(bar(whole, length, y + 3, 1, { fill: "#9aa3ab" }));
    // The best alignment is drawn last, on top.
    for (const hit of row.hits.slice().reverse()) group.append(hitBar(hit, hit.query, length, y + 1.5, height - 3));
    group.onclick = () => open(row);
    svg.append(group);
  });
  return svg;
}

// Sites on the plus strand stand above the line, and those on the minus strand below it.
function alongSubject(subject, rows, open) {
  const [line, height] = [36, 13];
  const svg = shape("svg", { height: line + height + 6, role: "img", "aria-label": `The sites along ${subject.id}` });
  svg.append(...ruler(subject.length), bar([1, subject.length], subject.length, line, 2, { fill: DARK }));
  const sites = rows.flatMap((row) => row.hits.map((hit) => ({ row, hit }))).sort((a, b) => b.hit.rank - a.hit.rank);
  for (const { row, hit } of sites) {
    const y = strand(hit) === "plus" ? line - height - 1 : line + 3;
    const tip = shape("title", {}, `${grouped(hit.subject[0])} to ${grouped(hit.subject[1])}\n${summary(hit)}`);
    const group = shape("g", {}, tip, hitBar(hit, hit.subject, subject.length, y, height));
    group.onclick = () => open(row);
    svg.append(group);
  }
  const strands = settings.hasStrands ? "; plus strand above the line, minus strand below" : "";
  const caption = `: ${grouped(sites.length)} ${sites.length === 1 ? "site" : "sites"}${strands}`;
  return element("figure", {}, element("figcaption", {}, element("b", {}, subject.id), caption), svg);
}

// A spreadsheet would run a cell that starts with one of these marks as a formula.
const asText = (text) => (/^[=+\-@"]/.test(text) ? `'${text}` : text);

function tableText(queryId, rows) {
  const columns = [
    ["qseqid", () => asText(queryId)],
    ["sseqid", (hit, subject) => asText(subject.id)],
    ["pident", (hit) => identity(hit).toFixed(3)],
    ["length", (hit) => hit.counts[0]],
    ["qstart", (hit) => hit.query[0]],
    ["qend", (hit) => hit.query[1]],
    ["sstart", (hit) => hit.subject[0]],
    ["send", (hit) => hit.subject[1]],
    settings.hasStrands && ["sstrand", strand],
    settings.hasStatistics && ["evalue", (hit) => hit.evalue],
    settings.hasStatistics ? ["bitscore", (hit) => hit.bits] : ["score", (hit) => hit.score],
    ["slen", (hit, subject) => subject.length],
    ["description", (hit, subject) => asText(subject.title)],
  ].filter(Boolean);
  const lines = rows.flatMap(({ subject, hits }) => hits.map((hit) => columns.map(([, value]) => value(hit, subject))));
  return [columns.map(([name]) => name), ...lines].map((cells) => `${cells.join("\t")}\n`).join("");
}

// The title names the stretch as blastdbcmd does, with a c for the minus strand.
function fastaText(subject, hit, alignedLetters) {
  const stretch = `${strand(hit) === "minus" ? "c" : ""}${hit.subject[0]}-${hit.subject[1]}`;
  const lines = alignedLetters.replace(/[^A-Za-z*]/g, "").match(/.{1,80}/g);
  return [`>${subject.id}:${stretch} ${subject.title}`.trimEnd(), ...lines, ""].join("\n");
}

function download(name, text) {
  const address = URL.createObjectURL(new Blob([text], { type: "application/octet-stream" }));
  element("a", { href: address, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(address), 60000);
}

class QueryView {
  constructor(section) {
    this.section = section;
    this.length = Number(section.dataset.length);
    this.subjects = JSON.parse(section.querySelector(".subjects").textContent);
    this.subjects.forEach((subject, rank) => {
      subject.rank = rank;
      subject.hits.forEach((hit, k) => (hit.rank = k));
    });
    this.hasRepeats = this.subjects.some((subject) => subject.hits.length > 1);
    this.limit = FIRST_ROWS;
    this.graphic = element("div", { class: "graphic" });
    this.tracks = element("div", { class: "tracks" });
    this.table = element("table", {}, element("thead"), element("tbody"));
    this.count = element("span", { class: "count" });
    this.more = element("button", { class: "more" }, "Show all");
    this.more.onclick = () => this.draw(Infinity);
    const keys = CLASSES.map(({ colour, label }) => element("span", {}, element("i", { style: `background:${colour}` }), label));
    if (settings.hasStatistics) section.append(element("div", { class: "legend" }, ...keys));
    section.append(this.graphic, this.tracks, this.filters(), this.actions(), this.table, this.more);
    section.classList.remove("waiting");
    this.makeRows(settings.hasStrands);
  }

  makeRows(isBySite) {
    const row = (subject, hits) => ({ subject, hits, best: hits[0], cover: coverage(hits, this.length) });
    this.rows = this.subjects.flatMap((subject) => (isBySite ? subject.hits.map((hit) => row(subject, [hit])) : [row(subject, subject.hits)]));
    this.isBySite = isBySite;
    this.columns = [SUBJECT, DESCRIPTION, LENGTH, ...(isBySite ? PLACE : [this.hasRepeats && COUNT]), ...QUALITY].filter(Boolean);
    this.sorting = null;
    this.table.tHead.replaceChildren(this.headings());
    this.draw();
  }

  headings() {
    const cells = this.columns.map((column) => {
      const cell = element("th", { scope: "col", class: column.kind ?? "" }, element("button", {}, column.label));
      cell.onclick = () => {
        const order = this.sorting?.column === column ? -this.sorting.order : column.order;
        this.sorting = { column, order };
        for (const other of cells) other.removeAttribute("aria-sort");
        cell.setAttribute("aria-sort", order > 0 ? "ascending" : "descending");
        this.draw();
      };
      return cell;
    });
    return element("tr", {}, ...cells);
  }

  filters() {
    this.tests = [];
    const field = (label, type, test) => {
      const input = element("input", { type });
      input.oninput = () => this.draw();
      this.tests.push({ input, test });
      return element("label", {}, label, " ", input);
    };
    const hasWords = ({ subject }, text) =>
      text.toLowerCase().split(/\s+/).every((word) => `${subject.id} ${subject.title}`.toLowerCase().includes(word));
    const fields = [
      field("Filter", "search", hasWords),
      settings.hasStatistics && field("E \u2264", "text", (row, text) => row.best.log <= Math.log10(Number(text))),
      field("Identity % \u2265", "text", (row, text) => identity(row.best) >= Number(text)),
      field("Cover % \u2265", "text", (row, text) => row.cover >= Number(text)),
    ];
    return element("div", { class: "filters" }, ...fields.filter(Boolean));
  }

  actions() {
    const bySite = element("input", { type: "checkbox" });
    bySite.checked = settings.hasStrands;
    bySite.onchange = () => this.makeRows(bySite.checked);
    const queryId = this.section.querySelector("h2").textContent.split(" ")[0];
    const saver = (label, suffix, text) => {
      const button = element("button", {}, label);
      button.onclick = () => download(`${queryId.replace(/[^\w.-]/g, "_").slice(0, 80)}.${suffix}`, text());
      return button;
    };
    const records = ({ subject, hits }) => hits.map((hit) => fastaText(subject, hit, this.alignment(subject, hit)[2]));
    const table = saver("Download table", "hits.tsv", () => tableText(queryId, this.shown));
    const fasta = saver("Download FASTA", "hits.fasta", () => this.shown.flatMap(records).join(""));
    const parts = [
      this.count,
      this.hasRepeats && element("label", {}, bySite, " A row for each site"),
      element("span", {}, table, " ", fasta),
    ];
    return element("div", { class: "actions" }, ...parts.filter(Boolean));
  }

  // The query's row, the midline and the subject's row.
  alignment(subject, hit) {
    this.alignments ??= JSON.parse(this.section.querySelector("script.alignments").textContent);
    return this.alignments[subject.rank][hit.rank];
  }

  chosen() {
    let rows = this.rows.slice();
    for (const { input, test } of this.tests) {
      const text = input.value.trim();
      const isWrong = input.type === "text" && !(Number(text) >= 0);
      input.setAttribute("aria-invalid", isWrong);
      if (text && !isWrong) rows = rows.filter((row) => test(row, text));
    }
    if (this.sorting) {
      const { column, order } = this.sorting;
      rows.sort((a, b) => order * ((column.key(a) > column.key(b)) - (column.key(a) < column.key(b))));
    }
    return rows;
  }

  draw(limit = this.limit) {
    const chosen = this.chosen();
    this.limit = limit;
    this.shown = chosen.slice(0, limit);
    this.count.textContent = `${grouped(this.shown.length)} of ${grouped(this.rows.length)} ${this.isBySite ? "sites" : "subjects"} shown`;
    this.more.hidden = this.shown.length === chosen.length;
    this.table.tBodies[0].replaceChildren(fill(document.createDocumentFragment(), {}, this.shown.map((row) => this.line(row))));
    this.graphic.replaceChildren(alongQuery(this.shown, this.length, (row) => this.open(row)));
    this.drawTracks(chosen);
  }

  // A track has all the sites that pass the filters, even those that the table does not show yet.
  drawTracks(chosen) {
    const rowsOf = new Map();
    for (const { subject } of this.shown) {
      const isWorthDrawing = subject.hits.length > 1 || subject.length >= LONG_SUBJECT * settings.letterSizes[1] * subject.hits[0].counts[0];
      if (this.isBySite && isWorthDrawing) rowsOf.set(subject, []);
    }
    for (const row of chosen) rowsOf.get(row.subject)?.push(row);
    const figures = [...rowsOf].map(([subject, rows]) => alongSubject(subject, rows, (row) => this.open(row)));
    this.tracks.replaceChildren(fill(document.createDocumentFragment(), {}, figures));
  }

  line(row) {
    const cells = this.columns.slice(1).map(({ text, kind }) => element("td", { class: kind ?? "" }, String(text(row))));
    const name = element("td", {}, element("button", { "aria-expanded": false }, row.subject.id));
    row.node = element("tr", { class: "subject", title: `${row.subject.id} ${row.subject.title}` }, name, ...cells);
    row.node.onclick = () => this.toggle(row);
    return row.node;
  }

  open(row) {
    if (!this.shown.includes(row)) this.draw(this.chosen().indexOf(row) + 1);
    if (!row.node.classList.contains("open")) this.toggle(row);
    row.node.scrollIntoView();
  }

  toggle({ node, subject, hits }) {
    const isOpen = node.classList.toggle("open");
    node.querySelector("button").setAttribute("aria-expanded", isOpen);
    if (!isOpen) return node.nextSibling.remove();
    const cell = element("td", { colspan: this.columns.length }, element("p", {}, element("b", {}, subject.id), ` ${subject.title}`));
    for (const hit of hits) cell.append(element("p", {}, summary(hit)), element("pre", {}, alignmentText(hit, this.alignment(subject, hit))));
    node.after(element("tr", { class: "alignments" }, cell));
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
