"""In an export's README, users' text stays text, and ordinary words need no escapes."""

import html

import pytest
from hypothesis import given
from hypothesis import strategies as st

from safeskip.export.generation import markdown_text

PIECES = [*"\\`*_[]()<>|&#;!~$@:/.=- a1", "www.", "http://", "&amp;", "<b>", "](", "**", "\n"]


@pytest.mark.parametrize(
    "text",
    ["gap_m", "angle (rad)", "x in [-0.5, 0.5], so: a * b <= 1e-3.", '"tank\'s level, in %"'],
)
def test_ordinary_words_are_written_as_they_are(text):
    assert markdown_text(text) == text


def test_any_text_is_rendered_as_itself():
    parser = pytest.importorskip("markdown_it").MarkdownIt().enable(["table", "strikethrough"])

    @given(st.lists(st.sampled_from(PIECES), max_size=12).map("".join))
    def check(text):
        page = parser.render(f"| name |\n|---|\n| {markdown_text(text)} |\n")
        cell = page.partition("<td>")[2].rpartition("</td>")[0]
        assert cell == html.escape(" ".join(text.split()))

    check()
