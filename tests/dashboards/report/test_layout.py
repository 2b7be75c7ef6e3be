"""The report on a phone and on paper."""

import functools
import re

import numpy as np
import pytest
import xarray as xr

from dashboards.maps import draw_map
from dashboards.report.layout import laid_out
from dashboards.report.page import WIDTH, Picture, Section, report_page
from dashboards.tables import Table

A4 = {"width": 703, "height": 1024}  # px, within the margins
SMALL_TEXT = 8.33 / 72  # inches
CURRENT = "-1.234e-09 ± 1.2e-11"
CAUTION = "(not diffusive: D depends on N)"
HEADINGS = ["solver", "N", "Δ", "current", "D", "drift", "stationary", "why no D"]

# Of each visible piece of text in the tables: the text, its number of lines, and its right edge.
PIECES = """() => {
  const pieces = [];
  for (const table of document.querySelectorAll(".table")) {
    const walker = document.createTreeWalker(table, NodeFilter.SHOW_TEXT);
    while (walker.nextNode()) {
      const range = document.createRange();
      range.selectNode(walker.currentNode);
      const lines = [...range.getClientRects()].filter(line => line.width > 0);
      const right = Math.max(...lines.map(line => line.right));
      if (lines.length) pieces.push([walker.currentNode.data.trim(), lines.length, right]);
    }
  }
  return pieces;
}"""
# Columns break as pages do, and a script can see where.
STRANDED = """height => {
  const body = document.body;
  body.style.cssText = `height: ${height}px; columns: 1; column-fill: auto; column-gap: 0`;
  const page = element => Math.floor((element.getClientRects()[0].left + 1) / body.clientWidth);
  const parts = [...document.querySelectorAll("h2, .remark, .caption, tr, figure, pre")];
  const leads = part => part.matches("h2, .remark, .caption, thead tr");
  const stranded = (part, index) => leads(part) && page(part) != page(parts[index + 1]);
  const torn = part => !part.matches("pre, thead tr") && part.getClientRects().length > 1;
  const faults = parts.filter((part, index) => stranded(part, index) || torn(part));
  return [page(parts.at(-1)), faults.map(part => part.innerText)];
}"""


def table(count):
    rows = [["exact", str(size), "1.5", CURRENT, f"0.651354 ± 0.000066 {CAUTION}"] for size in range(count)]
    rows = [[*row, "-0.1430 ± 0.0098", "no", "the margin leaves fewer than two sites to fit"] for row in rows]
    return Table("Steady state", HEADINGS, rows, labels=3)


@functools.cache
def html():
    """With as many figures and rows as a sweep of 20 points has."""
    curve = Picture.draw("A curve.", lambda ax: ax.plot([0, 1]))
    values = xr.DataArray(np.eye(3), {"N": [8, 10, 12], "gamma": [0.1, 0.2, 0.3]})
    grid = Picture.draw("A map.", functools.partial(draw_map, values, 0 * values, "D", symbols={}), wide=True)
    sections = [Section("Table", [grid], [table(20)], "A remark.")] * 3
    sections += [Section("Curves", [curve] * 6, remark="A remark.")] * 6
    return report_page("a name", {}, ["a warning"], [], sections, "N = 8")


def test_only_labels_that_all_rows_share_leave_the_table():
    layout = laid_out(table(2))
    assert layout.shared.split() == ["exact,", "Δ", "=", "1.5"]
    assert layout.headings == ["N", *HEADINGS[3:]]


def test_numbers_and_cautions_are_whole_and_in_sight_at_every_width(page):
    page.set_content(html())
    for media, width in [("screen", 320), ("screen", 390), ("screen", 800), ("screen", 1200), ("print", A4["width"])]:
        page.emulate_media(media=media)
        page.set_viewport_size({"width": width, "height": 800})
        pieces = page.evaluate(PIECES)
        texts = [text for text, _, _ in pieces]
        assert texts.count(CURRENT) == texts.count(CAUTION) == texts.count("no") == 60
        assert {lines for text, lines, _ in pieces if "±" in text} == {1}
        assert max(right for _, _, right in pieces) <= width
        assert page.evaluate("document.documentElement.scrollWidth") <= width

    assert page.locator("table").first.is_visible()
    for height in range(A4["height"] - 300, A4["height"], 15):
        last_page, stranded = page.evaluate(STRANDED, height)
        assert last_page > 3
        assert not stranded


def test_a_map_is_legible_on_a_phone_and_the_print_is_short(page):
    page.set_viewport_size({"width": 390, "height": 800})
    page.set_content(html())
    sizes = page.locator("img").evaluate_all("all => all.map(image => [image.naturalWidth, image.width])")
    ((_, shown),) = {tuple(size) for size in sizes}  # maps are drawn as narrow as curves
    assert SMALL_TEXT * shown / WIDTH == pytest.approx(10, abs=1)
    assert len(re.findall(rb"/Type /Page\b", page.pdf(format="A4"))) <= 10
