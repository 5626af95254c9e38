"""Whatever is thrown at our own parsing, the end is a sound panel or a StudyError.

For a longer run, set POSTMATCH_FUZZ_ROUNDS.
"""

import datetime
import os
import random
from contextlib import suppress
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from input.checks import CONFIG, FILES, SHOPS, build, load, small

from postmatch import StudyError
from postmatch.data.files import read_table
from postmatch.data.guessing import guess_roles
from postmatch.data.selection import Selection
from postmatch.study import Study
from postmatch.study.loading import load_study, salvage_study, study_from_keywords

ROUNDS = int(os.environ.get("POSTMATCH_FUZZ_ROUNDS", 200))
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

WORDS = [
    *"\"',;\t|\n\r #%$€(-.:0*&![{\\\0é٣²",
    *(
        "",
        "NA",
        ".a",
        "inf",
        "-inf",
        "nan",
        "1e999",
        "1e-999",
        "-0",
        "1,234",
        "1.234",
        "1,5",
        "9" * 30,
        "007",
    ),
    *(
        "2004",
        "2004Q5",
        "0000Q1",
        "9999Q4",
        "9999-12-31",
        "2004w53",
        "13/13/2004",
        "01/02/04",
        "2003/04",
        "t1",
    ),
    *(
        "9999",
        "200413",
        "never",
        "yes",
        "sep=;",
        "id",
        "quarter",
        "Total",
        "null",
        "- ",
        ": ",
        "<<",
        "*a",
        "&a ",
    ),
]
OBJECTS = [
    *(None, pd.NA, pd.NaT, np.nan, np.inf, -np.inf, True, 0, -1, 2002, 2002.5, 1e300, 10**400, 1j, b"\xff"),
    *(Decimal("NaN"), Decimal("1.5"), pd.Timestamp("2002-01-01"), pd.Period("2002Q1"), pd.Timedelta(1)),
    *(datetime.date(1, 1, 1), datetime.time(0), (1, 2), [1], {}, "\ud800"),
]


def mutated(rng, content):
    for _ in range(rng.choice([1, 1, 2, 4])):
        at = rng.randrange(len(content) + 1)
        word = rng.choice(WORDS).encode()
        match rng.randrange(6):
            case 0:
                content = content[:at] + word + content[at:]
            case 1:
                content = content[:at] + content[at + rng.choice([1, 5, 50, 5000]) :]
            case 2:
                content = content[:at] + rng.randbytes(1) + content[at + 1 :]
            case 3:
                content = content[:at] + content[rng.randrange(at + 1) :]
            case _:
                tokens = content.translate(bytes.maketrans(b',;|"[]:', b" " * 7)).split() or [b" "]
                content = content.replace(rng.choice(tokens), word, rng.choice([1, -1]))
    return content


def outcomes_of(attempt):
    """Run the attempt with each seed. Both ends must be common, or the fuzz has stopped reaching far."""
    n_refused = 0
    for seed in range(ROUNDS):
        try:
            attempt(random.Random(seed))
        except StudyError:
            n_refused += 1
        except Exception as error:
            error.add_note(f"with seed {seed}")
            raise
    assert 0.03 < n_refused / ROUNDS < 0.97


def assert_sound(panel):
    assert len(set(panel.units.tolist())) == len(panel.units) == len(panel.start)
    assert len(set(panel.periods)) == len(panel.periods) > 1
    for values in panel.outcomes.values():
        assert values.shape == (len(panel.units), len(panel.periods))
        assert not np.isinf(values).any()


TEXTS = [path.read_bytes() for path in sorted(FILES.iterdir()) if path.suffix in (".csv", ".txt")]


def test_damaged_text_files(tmp_path):
    def attempt(rng):
        (tmp_path / "data.csv").write_bytes(mutated(rng, rng.choice(TEXTS)))
        if rng.random() < 0.1:
            guess_roles(read_table(tmp_path / "data.csv", Selection(study_from_keywords(**SHOPS).data)))
        assert_sound(load(tmp_path / "data.csv", **SHOPS, cluster=rng.choice([None, "region"])))

    outcomes_of(attempt)


def test_frames_with_odd_values():
    def attempt(rng):
        frame = small(starts=(2002, 0, 2003), x=np.repeat([1, 2, 3], 3), d=[0, 1, 1, 0, 0, 0, 0, 0, 1])
        for _ in range(rng.choice([1, 1, 2, 3])):
            name, odd = rng.choice(list(frame)), rng.choice(rng.choice([WORDS, OBJECTS]))
            cells = list(frame[name])
            target, everywhere = rng.choice(cells), rng.random() < 0.1
            cells = [odd if everywhere or repr(cell) == repr(target) else cell for cell in cells]
            frame[name] = pd.Series(cells, dtype=object)
            with suppress(UnicodeError, OverflowError):
                frame[name] = frame[name].infer_objects() if rng.random() < 0.5 else frame[name]
        keys = rng.choice([{}, {"cohort": None, "treatment": "d"}, {"never_treated": rng.choice(WORDS)}])
        keys |= rng.choice(
            [{}, {"periods": [2001, rng.choice([2003, *WORDS])]}, {"missing": rng.choice(WORDS)}]
        )
        role = rng.choice(["covariates", "exact", "cluster", "experimental_controls"])
        assert_sound(build(frame, **keys, **{role: "x"}))

    outcomes_of(attempt)


def test_damaged_study_files(tmp_path):
    studies = [path.read_bytes() for path in sorted(CONFIG.glob("*.yaml"))]

    def attempt(rng):
        (tmp_path / "study.yaml").write_bytes(mutated(rng, rng.choice(studies)))
        salvage_study(tmp_path / "study.yaml")
        study = load_study(tmp_path / "study.yaml")
        assert Study.model_validate_json(study.model_dump_json()) == study

    outcomes_of(attempt)


def test_odd_keywords():
    keys = [
        key for section in study_from_keywords(**SHOPS).model_dump().values() if section for key in section
    ]

    def attempt(rng):
        odd = rng.choice(rng.choice([WORDS, OBJECTS]))
        study = study_from_keywords(**SHOPS | {rng.choice(keys): rng.choice([odd, [odd, 1], {"size": odd}])})
        assert Study.model_validate(study.model_dump(mode="json")) == study

    outcomes_of(attempt)
