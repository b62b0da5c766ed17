"""The web page in headless Chromium, from a local file."""

import csv
import html
import io
import json
import os
import re
import shutil
import subprocess

import numpy as np
import pytest
from Bio import SeqIO
from Bio.Seq import reverse_complement

import searcher
from tests.samples import DATABASE, PROTEINS, QUERY, random_dna, records, write_fasta

BROWSER = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
needs_browser = pytest.mark.skipif(not BROWSER, reason="needs Chromium")

# What a test's script may use. It returns a value, which comes back as JSON.
HELPERS = """
const all = (selector, within = document) => [...within.querySelectorAll(selector)];
const ids = () => all("tr.subject button").map((node) => node.textContent);
const type = (k, text) => { const input = all(".filters input")[k]; input.value = text; input.oninput(); };
const sortBy = (label) => all("th").find((node) => node.textContent === label).click();
const cells = (row) => all("td", row).map((cell) => cell.textContent);
"""


@pytest.fixture
def browse(tmp_path):
    def run(page, script):
        answer = f"document.documentElement.textContent = JSON.stringify((() => {{{script}}})());"
        path = tmp_path / "page.html"
        path.write_text(page.replace("</body>", f"<script>{{{HELPERS}{answer}}}</script></body>"), "utf-8")
        flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-sync"
        flags += " --disable-component-update --window-size=500,900 --dump-dom" + " --no-sandbox" * (os.geteuid() == 0)
        command = [BROWSER, *flags.split(), f"--user-data-dir={tmp_path / 'profile'}", path.as_uri()]
        dom = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
        return json.loads(html.unescape(re.search(r'<html lang="en">(.*)</html>', dom, re.DOTALL)[1]))

    return run


@needs_browser
def test_the_graphic_and_the_table_show_the_hits_and_sort_and_filter(cli, browse):
    hits = list(searcher.search(QUERY, DATABASE))
    script = """
        const bars = all("rect.hit").map((bar) => ["x", "width", "fill"].map((name) => bar.getAttribute(name)));
        const found = {bars, facts: all("header dl")[0].textContent, first: ids()};
        sortBy("Length"); found.longest = ids();
        sortBy("Length"); found.shortest = ids();
        sortBy("E-value"); type(0, "rbfa CHL"); found.named = ids();
        type(0, ""); type(1, "1e-9"); found.strong = ids(); found.nBars = all("rect.hit").length;
        type(1, "x"); type(2, "36"); found.alike = ids();
        return found;
    """
    found = browse(cli("search", QUERY, DATABASE, "--outfmt", "html").out, script)

    def ids(chosen):
        return [hit.subject_id for hit in chosen]

    assert found["first"] == ids(hits)
    for (x, width, _), hit in zip(found["bars"], hits, strict=True):
        start, length = (float(share.removesuffix("%")) * hit.query_length / 100 for share in (x, width))
        assert (start + 1, start + length) == pytest.approx((hit.query_start, hit.query_end))
    classes = np.searchsorted([1e-50, 1e-10, 1e-3, 1], [hit.evalue for hit in hits])
    colours = [colour for *_, colour in found["bars"]]
    assert len(set(zip(classes, colours, strict=True))) == len(set(classes)) == len(set(colours)) > 2
    assert found["longest"] == ids(sorted(hits, key=lambda hit: -hit.subject_length))
    assert found["shortest"] == ids(sorted(hits, key=lambda hit: hit.subject_length))
    assert found["named"] == ids(hit for hit in hits if "RBFA" in hit.subject_id and "chl" in hit.subject_title.lower())
    assert found["strong"] == ids(hit for hit in hits if hit.evalue <= 1e-9)
    assert found["nBars"] == len(found["strong"]) > 0
    assert found["alike"] == ids(hit for hit in hits if hit.identities >= 0.36 * hit.length) != []
    assert all(word in found["facts"] for word in ("BLOSUM62", "lambda 0.2668", "shipped with searcher", "exact"))


@needs_browser
@pytest.mark.parametrize("program", ["blastn", "tblastx"])
def test_a_click_opens_the_alignments_of_the_text_report(program, cli, browse, tmp_path):
    rng = np.random.default_rng(1)
    gene = random_dna(rng, 400)
    subjects = records([reverse_complement(gene[:150] + "ACG" + gene[150:]) + random_dna(rng, 900) + gene[200:]])
    flags = "-query", write_fasta(tmp_path / "q", records([gene])), "-subject", write_fasta(tmp_path / "s", subjects)
    script = """
        const before = all("pre").length;
        all(".actions input")[0].click();  // a row for each subject
        all("svg g")[0].onclick();
        const text = all("pre").map((node) => node.textContent).join("\\n");
        all("tr.subject")[0].click();
        return [before, text, all("pre").length];
    """
    before, text, after = browse(cli(program, *flags, "-evalue", 1e-5, "-html").out, script)
    blocks = r"(?m)^Query .*\n.*\nSbjct .*"
    assert re.findall(blocks, text) == re.findall(blocks, cli(program, *flags, "-evalue", 1e-5).out) != []
    assert before == after == 0


@needs_browser
def test_the_sites_in_a_genome_are_listed_drawn_downloaded_and_in_view_on_a_narrow_screen(cli, browse, tmp_path):
    rng = np.random.default_rng(2)
    gene, spacers = random_dna(rng, 300), [random_dna(rng, 2000) for _ in range(4)]
    copies = gene[:200], reverse_complement(gene), gene[50:]
    genome = "".join(spacer + "N" * 20 + copy + "N" * 20 for spacer, copy in zip(spacers, [*copies, ""], strict=True))
    query = write_fasta(tmp_path / "q", records([gene], "q"))
    files = query, write_fasta(tmp_path / "s", [("=chr x", genome.encode())])
    script = """
        const found = {rows: all("tr.subject").map((row) => cells(row).slice(3, 6)), files: []};
        found.marks = all(".tracks .hit").map((bar) => [parseFloat(bar.getAttribute("x")), bar.y.baseVal.value]);
        const evalue = all("th").find((node) => node.textContent === "E-value").getBoundingClientRect();
        found.isInView = evalue.width > 0 && evalue.right <= innerWidth && document.body.scrollWidth <= innerWidth;
        download = (name, text) => found.files.push([name, text]);
        type(3, "80");
        all(".actions button").forEach((button) => button.click());
        return found;
    """
    found = browse(cli("search", *files, "--max-hsps", 0, "--evalue", 1e-20, "--outfmt", "html").out, script)
    assert found["rows"] == [["4,560", "4,261", "minus"], ["6,601", "6,850", "plus"], ["2,021", "2,220", "plus"]]
    (first, plus), (second, minus), (third, _) = sorted(found["marks"])
    assert [first, second, third] == pytest.approx([100 * start / len(genome) for start in (2020, 4260, 6600)])
    assert plus < minus
    assert found["isInView"]
    (table_name, table), (fasta_name, fasta) = found["files"]
    assert (table_name, fasta_name) == ("q0.hits.tsv", "q0.hits.fasta")
    rows = csv.DictReader(io.StringIO(table), delimiter="\t")
    assert [(row["sseqid"], row["sstart"], row["sstrand"]) for row in rows] == [
        ("'=chr", "4560", "minus"),
        ("'=chr", "6601", "plus"),
    ]
    assert [(record.description, record.seq) for record in SeqIO.parse(io.StringIO(fasta), "fasta")] == [
        ("=chr:c4560-4261 x", gene),
        ("=chr:6601-6850 x", gene[50:]),
    ]


@needs_browser
def test_titles_stay_text(cli, browse, tmp_path):
    title = "</script><img/src=x/onerror=\"document.title='broken'\"> <!--<script> &amp; β ' \\"
    fasta = write_fasta(tmp_path / "<b>.fa", [(title, PROTEINS[0].letters)])
    script = """
        all("tr.subject")[0].click();
        return [all("img").length, document.title, all("h2")[0].textContent, all("tr.alignments p")[0].textContent];
    """
    n_images, name, *shown = browse(cli("search", fasta, fasta, "--outfmt", "html", "--statistics", "none").out, script)
    assert (n_images, name, shown) == (0, f"blastp against {fasta}", [title, title])


@needs_browser
def test_a_large_page_draws_only_what_is_asked_for(cli, browse, tmp_path):
    queries = write_fasta(tmp_path / "q", PROTEINS[:12])
    script = """
        const drawn = () => all("section").map((section) => all("tr.subject", section).length);
        const found = [drawn()], menu = all("select")[0];
        menu.selectedIndex = 11; menu.onchange();
        all(".more")[0].click();
        return [...found, drawn()];
    """
    page = cli("search", queries, DATABASE, "--outfmt", "html", "--evalue", 1e6).out
    (first, later), counts = browse(page, script), list(map(int, re.findall(r'data-subjects="(\d+)"', page)))
    assert (first[0], first[-1]) == (100, 0)
    assert (later[0], later[-1]) == (counts[0], 100)
    assert counts[0] > 300


def test_the_page_refers_to_nothing_outside_itself(cli):
    page = cli("search", QUERY, DATABASE, "--outfmt", "html", "--iterations", 2).out
    assert re.findall(r'\b(?:src|href)="([^"]*)"', page) == ["data:,"]
    assert "default-src 'none'" in page
    assert cli("blastp", "-query", QUERY, "-db", DATABASE, "-html", "-outfmt", 6).status == 2


@needs_browser
def test_an_alignment_with_frameshifts_is_numbered_as_in_the_report(cli, browse):
    arguments = "search", QUERY.with_name("broken-gene.fasta"), DATABASE, "--frameshift", 15, "--max-target-seqs", 1
    script = 'all("tr.subject")[0].click(); return all("tr.alignments p, tr.alignments pre").map((x) => x.textContent);'
    *_, summary, alignment = browse(cli(*arguments, "--outfmt", "html").out, script)
    assert summary.endswith("frameshifts at 159, 309")
    assert "/" in alignment and "\\" in alignment and alignment in cli(*arguments).out
