"""The web page in headless Chromium, from a local file."""

import html
import json
import os
import re
import shutil
import subprocess

import numpy as np
import pytest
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
"""


@pytest.fixture
def browse(tmp_path):
    def run(page, script):
        answer = f"document.documentElement.textContent = JSON.stringify((() => {{{script}}})());"
        path = tmp_path / "page.html"
        path.write_text(page.replace("</body>", f"<script>{{{HELPERS}{answer}}}</script></body>"), "utf-8")
        flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-sync"
        flags += " --disable-component-update --dump-dom" + " --no-sandbox" * (os.geteuid() == 0)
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
        start, end = ((at - 30) * hit.query_length / 1000 for at in (float(x), float(x) + float(width)))
        assert (start + 1, end) == pytest.approx((hit.query_start, hit.query_end))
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
