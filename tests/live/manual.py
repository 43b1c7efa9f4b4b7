"""The manual's shell examples. The word after ```sh says which test runs a block."""

import re

from support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks_of(page):
    """Each block's word, and its text."""
    return re.findall(r"^```(?:sh|bash|console|shell) ?(\S*)\n(.*?)^```", page.read_text(),
                      re.S | re.M)


def script(word, *names):
    """The blocks with this word on the pages of these names, in order, with `sudo` left out."""
    texts = [[text for page in PAGES if page.name == name
              for its_word, text in blocks_of(page) if its_word == word] for name in names]
    assert all(texts), (word, names)
    return re.sub(r"\bsudo ", "", "".join(text for page in texts for text in page))
