"""A match comes back from its archive whole, whichever of its arrays share a member."""

import numpy as np
import pytest
from panels import staggered_panel

import postmatch
from postmatch.pipeline.cache import stored_matches
from postmatch.pipeline.cache.packing import pack


@pytest.mark.parametrize("small_bytes", [0, 300, 10**6])
def test_round_trip(tmp_path, monkeypatch, small_bytes):
    monkeypatch.setattr(stored_matches, "_SMALL_BYTES", small_bytes)
    result = postmatch.analyze(
        staggered_panel(61),
        unit="unit",
        time="year",
        cohort="first_treated",
        outcomes="y",
        covariates=["x1", "x2"],
        cluster="state",
    )
    matches = list(result._context._matches.values())
    stored_matches.save_matches(stored_matches.pack_matches(matches), tmp_path / "matches.npz")

    def spelled_out(match):
        return pack(match, lambda array: (array.dtype, array.flags.aligned, np.asarray(array).tolist()))

    assert len(matches) > 1
    for match in matches:
        loaded = stored_matches.load_match(str(tmp_path / "matches.npz"), match.request.key)
        assert spelled_out(loaded) == spelled_out(match)
