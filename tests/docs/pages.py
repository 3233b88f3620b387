"""The manual's pages, and their parts."""

import re

import pytest

from tests.conftest import ROOT

DOCS = ROOT / "docs"
PAGES = sorted(DOCS.glob("*.md"))
_FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def text_of(page):
    return page.read_text("utf-8")


def blocks(page, *languages):
    """The language and the text of each block fenced with one of these, in order."""
    return [block for block in _FENCE.findall(text_of(page)) if block[0] in languages]


def prose(page):
    return _FENCE.sub("", text_of(page))


def for_each(pages):
    return pytest.mark.parametrize("page", list(pages), ids=lambda page: page.name)


def pages_with(*languages):
    return for_each(page for page in PAGES if blocks(page, *languages))
