"""Times postmatch beside its floors and peers: python benchmarks/run.py [--cpu] [--rounds N] [CASE ...]

Rivals take turns within one run, and each one's best time counts. On a busy machine, use --cpu.
"""

import argparse
import json
import math
import multiprocessing
import os
import platform
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import peers
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
import yaml
from inputs import keywords, panel, staggered, with_text
from memory import allowed_and_measured
from peers import Work

import postmatch.analysis
from postmatch._helpers.resources import resource_path
from postmatch._helpers.threads import available_cores
from postmatch.panel.loading import build_panel, load_panel
from postmatch.simulation.register import STUDIES, Register, register_study
from postmatch.study import Estimation, Matching, Study
from postmatch.study.loading import study_from_keywords
from postmatch.study.models import Window


class Line(NamedTuple):
    """The target is met if `ours` over `theirs` is at most `most`. With None, the ratio is only stated."""

    case: str
    ours: float
    against: str
    theirs: float
    most: float | None
    unit: str = "s"

    @property
    def met(self) -> bool:
        return self.most is None or self.ours / self.theirs <= self.most

    def __str__(self) -> str:
        target = " | " if self.most is None else f"{self.most:.3g} | {'met' if self.met else 'MISSED'}"
        return (
            f"| {self.case} | {self.ours:.3g} {self.unit} | {self.against}: {self.theirs:.3g} {self.unit} "
            f"| {self.ours / self.theirs:.3g} | {target} |"
        )


_OPTIONS = argparse.Namespace(cpu=False, rounds=None)


def clock() -> float:
    if not _OPTIONS.cpu:
        return time.perf_counter()
    return time.process_time() + os.times().children_user + os.times().children_system


def best(rounds: int, *rivals: Work) -> list[float]:
    times = [math.inf] * len(rivals)
    for _ in range(_OPTIONS.rounds or rounds):
        for place, work in enumerate(rivals):
            started = clock()
            work()
            times[place] = min(times[place], clock() - started)
    return times


def effects(frame: pd.DataFrame, **changes: Any) -> Work:
    return lambda: postmatch.analyze(frame, **keywords(frame) | changes).effects


def own_searches(frame: pd.DataFrame) -> list:
    units, weights = frame.drop_duplicates("unit"), postmatch.analyze(frame, **keywords(frame)).weights
    points = units[keywords(frame)["covariates"]].to_numpy()
    return peers.searches(points, units["cohort"].to_numpy(), weights, units["unit"].to_numpy())


def floor() -> Iterator[Line]:
    frame = panel(100_000)
    ours, tree, peer = best(
        5, effects(frame), peers.kd_tree(own_searches(frame)), peers.callaway_santanna(frame)
    )
    yield Line("100,000 units", ours, "KD-tree alone", tree, 2)
    yield Line("100,000 units", ours, "diff-diff", peer, 1)


def matching() -> Iterator[Line]:
    if not shutil.which("Rscript"):
        sys.exit("The case 'matching' needs R with its Matching package (Debian: r-cran-matching).")
    frame = panel(20_000)
    yield Line(
        "20,000 units", best(5, effects(frame))[0], "R Matching", peers.r_matching_seconds(frame), 1 / 200
    )


def _peak_of_a_million() -> tuple[float, float]:
    frame = panel(1_000_000)
    effects(frame)()
    return peak_bytes() / 1e9, frame.memory_usage().sum() / 1e9


def peak_bytes() -> int:
    status = Path("/proc/self/status")
    if status.exists():
        # On Linux, getrusage would report the parent's peak if that is the larger.
        return 1024 * int(status.read_text().partition("VmHWM:")[2].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(function, *arguments).result()


def million() -> Iterator[Line]:
    small, large = effects(panel(100_000)), effects(panel(1_000_000))
    large_time, small_time = best(5, large, small)
    yield Line("1,000,000 units", large_time, "100,000 units", small_time, 13)
    peak, size = in_new_process(_peak_of_a_million)
    yield Line("1,000,000 units, peak of the process", peak, "input frame", size, 4, "GB")


def _everything() -> tuple[float, float, float, float, float]:
    """CPU seconds for the effects, for the efficiency table and for all; the peak and the input in GB."""
    frame, started = panel(1_000_000), time.process_time()
    result = postmatch.analyze(frame, **keywords(frame))
    first = time.process_time()
    _ = result.efficiency
    second = time.process_time()
    with tempfile.TemporaryDirectory() as folder:
        result.report(Path(folder, "report.html"))
    times = first - started, second - first, time.process_time() - started
    return *times, peak_bytes() / 1e9, frame.memory_usage().sum() / 1e9


def tables() -> Iterator[Line]:
    first, efficiency, whole, peak, size = in_new_process(_everything)
    yield Line("Efficiency, 1,000,000 units, CPU", efficiency, "effects", first, 1)
    yield Line("Every table and the report, 1,000,000 units, CPU", whole, "effects", first, 8)
    yield Line("Every table and the report, peak of the process", peak, "input frame", size, 5, "GB")


def _cost(make: Callable[[], pd.DataFrame], changes: dict[str, Any], printed: bool) -> tuple[float, float]:
    """CPU seconds, and the peak in GB."""
    frame, started = make(), time.process_time()
    result = postmatch.analyze(frame, **keywords(frame) | changes)
    _ = repr(result) if printed else result.effects
    return time.process_time() - started, peak_bytes() / 1e9


def cohorts() -> Iterator[Line]:
    seconds, peak = in_new_process(_cost, partial(staggered, 120, 60), {"controls": "not_yet"}, True)
    yield Line(f"60 cohorts, not_yet, printed in {seconds:.0f} s of CPU", peak, "the limit", 1, 1, "GB")


def text() -> Iterator[Line]:
    seconds, peak = in_new_process(_cost, partial(with_text, 12_000, 1_000), {}, True)
    yield Line(f"1,000 levels of text, printed in {seconds:.0f} s of CPU", peak, "the limit", 1, 1, "GB")


def long() -> Iterator[Line]:
    seconds, peak = in_new_process(_cost, partial(staggered, 300, 200), {"controls": "not_yet"}, False)
    yield Line(f"200 cohorts, not_yet, in {seconds:.0f} s of CPU", peak, "the limit", 2, 1, "GB")


def outcomes() -> Iterator[Line]:
    many, one = best(5, effects(panel(20_000, n_outcomes=100)), effects(panel(20_000)))
    yield Line("100 outcomes, 20,000 units", many, "one outcome", one, 15)


def wide() -> Iterator[Line]:
    frame = panel(20_000, n_covariates=40)
    ours, search = best(7, effects(frame), peers.brute_force(own_searches(frame)))
    yield Line("40 covariates, 20,000 units", ours, "brute-force search", search, 2)


def nsw() -> Iterator[Line]:
    study = yaml.safe_load((resource_path("config") / "nsw.yaml").read_text(encoding="utf-8"))
    frame = pd.read_csv(resource_path("config") / study["data"].pop("path"))
    data, settings = study["data"], study["data"] | study["matching"] | study["estimation"]
    units = frame.drop_duplicates(data["unit"])
    units = units[units[data["experimental_controls"]] == 0]
    points = pd.get_dummies(units[settings["covariates"]], columns=settings["categorical"]).to_numpy(float)
    weights = postmatch.analyze(frame, **settings).weights
    cohort = units[data["cohort"]].fillna(0).to_numpy()
    tasks = peers.searches(points / points.std(axis=0), cohort, weights, units[data["unit"]].to_numpy())
    ours, search = best(7, lambda: postmatch.analyze(frame, **settings).effects, peers.brute_force(tasks))
    yield Line("NSW with its ties", ours, "brute-force search", search, 2)


def _crowded(scale: int = 1) -> pd.DataFrame:
    return panel(65_000 * scale, treated_share=25 / 65, cohorts=(6,))


def _in_cells(scale: int = 1) -> pd.DataFrame:
    frame = panel(500_000 * scale, n_covariates=1)
    return frame.assign(x0=np.clip(np.floor(4 * frame["x0"]), -10, 9))


def _peak_memory(make: Callable[[int], pd.DataFrame], scale: int, changes: dict[str, Any]) -> float:
    effects(make(scale), **changes)()
    return peak_bytes() / 1e9


def designs() -> Iterator[Line]:
    frame = _crowded()
    by_distance, by_score, default = best(
        2, effects(frame, replace=False), effects(frame, replace=False, method="propensity"), effects(frame)
    )
    case = "25,000 against 40,000, no replacement"
    yield Line(case, by_distance, "default method", default, 10)
    yield Line(f"{case}, propensity", by_score, "default method", default, 10)
    exact, default = best(2, effects(_in_cells(2), method="exact"), effects(panel(1_000_000)))
    yield Line("1,000,000 units in 20 exact cells", exact, "default method", default, 10)
    for name, make, changes in (
        ("130,000 units, no replacement", _crowded, {"replace": False}),
        ("1,000,000 units, exact", _in_cells, {"method": "exact"}),
    ):
        double, single = (in_new_process(_peak_memory, make, scale, changes) for scale in (2, 1))
        yield Line(f"{name}, peak of the process", double, "half the units", single, 2.2, "GB")


def optimal() -> Iterator[Line]:
    frame = panel(25_000, cohorts=(6,))
    for method in ("mahalanobis", "propensity"):
        ours, greedy = best(
            3, *(effects(frame, method=method, replace=False, pairing=name) for name in ("optimal", "greedy"))
        )
        yield Line(f"5,000 against 20,000, optimal, {method}", ours, "greedy", greedy, 10)


def weighting() -> Iterator[Line]:
    frame, rng = panel(100_000), np.random.default_rng(1)
    rivals = peers.callaway_santanna(frame), peers.moderndid_doubly_robust(frame)
    ours, *theirs = best(3, effects(frame, method="doubly_robust", baseline="last"), *rivals)
    for name, seconds in zip(("diff-diff", "moderndid"), theirs, strict=True):
        yield Line("Doubly robust, 100,000 units", ours, name, seconds, 1 / 3)
    weighted = frame.assign(w=np.exp(rng.normal(0, 0.6, 100_000))[frame["unit"]])
    holed = frame.assign(y0=frame["y0"].mask(rng.random(len(frame)) < 0.05))
    with_weights, kept, plain = best(
        3, effects(weighted, weights="w"), effects(holed, incomplete="keep"), effects(frame)
    )
    yield Line("100,000 units with weights", with_weights, "without", plain, 1.3)
    yield Line("100,000 units, 5% blanks kept", kept, "complete data", plain, None)


def synthetic() -> Iterator[Line]:
    frames = {"2,000 controls, 20 treated": panel(2_020, 1, 1, 20 / 2_020, (8,)).drop(columns="x0")}
    if (path := Path(os.environ.get("POSTMATCH_REFERENCE_DATA", ""), "prop99.csv")).exists():
        states = pd.read_csv(path, sep=";").rename(
            columns={"State": "unit", "Year": "period", "PacksPerCapita": "y0"}
        )
        frames["Proposition 99"] = states.assign(cohort=1989 * (states["unit"] == "California"))
    for name, frame in frames.items():
        ours, theirs = best(3, effects(frame, method="synthetic"), peers.synthetic_did(frame))
        yield Line(f"Synthetic control, {name}", ours, "diff-diff", theirs, 1 / 10)


def _plain_propensity(study: Study) -> Study:
    """The same data, columns and window, with none of the keys that define a design around the event."""
    matching = study.matching
    lags = {name: matching.lags_of(name)[-1] for name in matching.lags}
    window = Window(pre=study.estimation.window.pre, post=study.horizon)
    plain = {
        "data": study.data.model_copy(update={"cluster": None}),
        "matching": Matching(
            method="propensity", covariates=matching.covariates, exact=matching.exact, lags=lags
        ),
        "estimation": Estimation(window=window, anticipation=study.estimation.anticipation),
    }
    return study.model_copy(update=plain)


def registers() -> Iterator[Line]:
    records = Register(100_000, 4_500).draw(np.random.default_rng(0)).records

    def run(frame: pd.DataFrame, study: Study) -> pd.DataFrame:
        return postmatch.Result(build_panel(frame, study), study).effects

    for name in STUDIES:
        study = register_study(name)
        estimated = [0, *run(records, study)["cohort"].dropna().unique()]
        same_cohorts = records[records["displaced"].isin(estimated)]
        ours, plain = best(
            3, partial(run, records, study), partial(run, same_cohorts, _plain_propensity(study))
        )
        yield Line(f"100,000 workers, {name}.yaml", ours, "plain propensity match", plain, 2)


def sensitivity() -> Iterator[Line]:
    frame = panel(2_000, cohorts=(6,))
    result = postmatch.analyze(frame, **keywords(frame), baseline="last")
    events = result.effects.query("level == 'event' and phase != 'reference'")
    estimates, n_pre = events["estimate"].to_numpy(), int((events["phase"] == "pre").sum())
    covariance = result.covariance["covariance"].to_numpy().reshape(len(events), -1).copy()
    bounds = np.array([0.5, 1, 1.5, 2])
    ours = best(20, lambda: postmatch.sensitivity(estimates, covariance, n_pre, bounds=bounds))[0]
    theirs = best(1, peers.moderndid_relative(estimates, covariance, n_pre, bounds))[0]
    yield Line("Relative magnitudes, 4 bounds, 10 periods", ours, "moderndid", theirs, 1 / 100)


_STEPS = (
    {"keep": "x0 > -3"},
    {"derive": {"y0": "asinh(y0)", "x1": "x1 / exp(x2)", "x3": "ifelse(x3 > 0, x3, 0)"}},
)


def _peak_of_cleaning(study: Study) -> float:
    load_panel(study)
    return peak_bytes() / 1e9


def prepare() -> Iterator[Line]:
    frame = panel(1_000_000).round(4)
    table, settings = pa.Table.from_pandas(frame), keywords(frame)
    # Parquet takes so little time that page faults sway it, so it gets more turns.
    formats = ("csv", pyarrow.csv.write_csv, 3), ("parquet", pyarrow.parquet.write_table, 7)
    for suffix, write, rounds in formats:
        with tempfile.TemporaryDirectory() as folder:
            write(table, path := Path(folder, f"panel.{suffix}"))
            studies = [study_from_keywords(path=path, prepare=steps, **settings) for steps in (_STEPS, ())]
            ours, plain = best(rounds, *(partial(load_panel, study) for study in studies))
            our_peak, plain_peak = (in_new_process(_peak_of_cleaning, study) for study in studies)
        case = f"10,000,000 rows of {suffix}, a filter and three derived columns"
        yield Line(case, ours, "cleaning alone", plain, 1.5)
        yield Line(f"{case}, peak of the process", our_peak, "cleaning alone", plain_peak, 1.5, "GB")


def command(folder: Path, *arguments: object) -> Work:
    """A run of Python from scratch, in an empty folder."""

    def run() -> None:
        with tempfile.TemporaryDirectory(dir=folder) as empty:
            subprocess.run([sys.executable, *map(str, arguments)], cwd=empty, check=True, capture_output=True)

    return run


def workflow() -> Iterator[Line]:
    with tempfile.TemporaryDirectory() as name:
        folder, runs = Path(name), []
        for count in (200, 1):
            frame = panel(20_000, n_outcomes=count)
            frame.to_parquet(folder / f"{count}.parquet")
            data = keywords(frame) | {"path": f"{count}.parquet"}
            study = {
                "matching": {"covariates": data.pop("covariates")},
                "data": data,
                "report": {"formats": ["html"]},
            }
            (folder / f"{count}.yaml").write_text(json.dumps(study))
            runs.append(command(folder, "-m", "postmatch", "run", folder / f"{count}.yaml"))
        many, one = best(1, *runs)
    yield Line("Workflow, 200 outcomes, 20,000 units, to HTML", many, "one outcome", one, 20)


def example() -> Iterator[Line]:
    study, alone = resource_path("config") / "config.yaml", Path(__file__).with_name("one_process.py")
    with tempfile.TemporaryDirectory() as name:
        ours, single = best(
            3,
            command(Path(name), "-m", "postmatch", "run", study),
            command(Path(name), alone.absolute(), study),
        )
    yield Line("The example, to HTML and PDF", ours, "one process", single, 1.5)


def memory() -> Iterator[Line]:
    for study, figures in allowed_and_measured():
        run = figures.pop("run")
        by_ratio = sorted(figures.items(), key=lambda job: job[1][0] / job[1][1])
        for name, (allowed, peak) in ("the run", run), by_ratio[0]:
            yield Line(f"{study}: peak of {name}", peak, "allowed", allowed, 1, "MB")
        for name, (allowed, peak) in ("the run", run), by_ratio[-1]:
            yield Line(f"{study}: allowed for {name}", allowed, "peak", peak, 3, "MB")


CASES = {
    case.__name__: case
    for case in (
        floor,
        matching,
        million,
        tables,
        cohorts,
        long,
        text,
        outcomes,
        wide,
        nsw,
        designs,
        optimal,
        weighting,
        registers,
        synthetic,
        sensitivity,
        prepare,
        workflow,
        example,
        memory,
    )
}


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cpu", action="store_true", help="measure CPU time, summed over the cores")
    parser.add_argument("--rounds", type=int, help="the number of turns that each rival gets")
    parser.add_argument("cases", nargs="*")
    names = parser.parse_args(arguments, _OPTIONS).cases
    if unknown := [name for name in names if name not in CASES]:
        sys.exit(f"There is no case '{unknown[0]}'. Choose from: {', '.join(CASES)}.")
    print(
        f"postmatch {postmatch.__version__}, Python {platform.python_version()}, {available_cores()} cores\n"
    )
    print("| case | postmatch | against | ratio | at most | |\n|---|---|---|---|---|---|")
    missed = 0
    for name in names or CASES:
        for line in CASES[name]():
            print(line, flush=True)
            missed += not line.met
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
