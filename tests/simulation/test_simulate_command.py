import subprocess
import sys

import numpy as np
import pandas as pd

from postmatch.simulation.designs import DESIGNS
from postmatch.simulation.page import write_simulation
from postmatch.simulation.summary import tables


def simulate(*arguments):
    command = [sys.executable, "-m", "postmatch", "simulate", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=False)


def test_the_result_does_not_depend_on_the_number_of_cores(tmp_path):
    for cores in (1, 2):
        output = tmp_path / f"on {cores}"
        done = simulate(
            "--reps", 12, "--cores", cores, "--output", output, "--designs", "paper-2", "50-units"
        )
        assert done.returncode == 0, done.stderr
        assert str(output / "report.html") in done.stdout
    for name in ("tables/simulation.csv", "tables/targets.csv", "report.html"):
        assert (tmp_path / "on 1" / name).read_bytes() == (tmp_path / "on 2" / name).read_bytes()
    table = pd.read_csv(output / "tables/simulation.csv")
    assert set(table["design"]) == {"paper-2", "50-units"}
    assert set(table["draws"]) == {12}
    assert f"{table['mean_std_error'][0]:.3f}" in (output / "report.html").read_text(encoding="utf-8")


def test_an_unknown_design_is_named(tmp_path):
    done = simulate("--designs", "papre", "--output", tmp_path)
    assert done.returncode == 2
    assert "'papre'" in done.stderr
    assert "paper" in done.stderr


def test_somebody_elses_report_is_left_alone(tmp_path):
    (tmp_path / "report.html").write_text("mine")
    done = simulate("--reps", 2, "--designs", "power", "--output", tmp_path)
    assert done.returncode == 2
    assert (tmp_path / "report.html").read_text() == "mine"


def test_the_page_takes_every_design_at_once(tmp_path):
    rng = np.random.default_rng(0)
    draws = {name: rng.random((3, len(design.estimators), 5)) for name, design in DESIGNS.items()}
    write_simulation(tables(draws), 0, tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert [name for name in DESIGNS if f"({name}; 3 draws)" not in page] == []
