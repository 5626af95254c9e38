"""A method that weights the pool pairs nobody, and no exhibit may say that it does."""

import re

import pytest
from panels import KEYS, staggered_panel

import postmatch


@pytest.mark.parametrize("method", ["entropy", "doubly_robust"])
def test_no_exhibit_speaks_of_matches(method, publish):
    result = postmatch.analyze(staggered_panel(100), **KEYS, covariates=["x1"], method=method)
    output = publish(result.results)
    files = [*output.folder.glob("figures/*.svg"), *output.folder.glob("latex/*.tex")]
    # The methods paragraph cites a paper with the word in its title.
    texts = [file.read_text(encoding="utf-8") for file in files if file.stem != "methods"]
    texts += re.findall(r"<figure.*?</figure>|<table.*?</table>", output.html, re.DOTALL)
    words = " ".join(re.sub(r"<code>.*?</code>|<[^>]*>", " ", text) for text in texts)
    for label in ("After weighting", "Weighted controls", "Pooled, after weighting", "Not used"):
        assert label in words
    assert not re.findall(r".{0,40}(?<!post)match.{0,40}", words, re.IGNORECASE)
