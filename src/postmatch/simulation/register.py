"""A simulated register of workers and employers, in which mass layoffs cost a known share of earnings."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from postmatch._helpers.resources import resource_path
from postmatch.simulation.worlds import autoregressive
from postmatch.study import Study
from postmatch.study.loading import load_study

FIRST_YEAR, FIRST_LAYOFF = 2000, 2005
EXAMPLE = resource_path("config") / "displacement"
STUDIES = ("at_risk", "later", "never")
_INDUSTRIES = ("manufacturing", "trade", "services")
_GROWTH = np.array([-0.01, 0.005, 0.02])
_LAYOFF_RISK = np.array([1.4, 1.0, 0.6])
_JOB_CHANGE, _NO_RECORD, _DIP = 0.06, 0.04, 0.06
_EMPLOYER_SHOCK, _WORKER_SHOCK = 0.1, 0.05


def register_study(name: str) -> Study:
    return load_study(EXAMPLE / f"{name}.yaml")


def loss(event_time: np.ndarray) -> np.ndarray:
    """The expected share of earnings lost: a dip in the year before, then 30% that fades towards 10%."""
    return np.where(event_time >= 0, 0.1 + 0.2 * 0.7 ** np.abs(event_time), _DIP * (event_time == -1))


class Drawn(NamedTuple):
    """Beside the `records`, what no register shows: earnings without layoffs, and the yearly risk of one."""

    records: pd.DataFrame
    undisplaced: np.ndarray
    hazard: np.ndarray


@dataclass(frozen=True)
class Register:
    """A sample of each employer's workers. They change jobs within their industry.

    Industry and schooling set both the growth of earnings and the risk of displacement. Job changes, years
    without a record and employers' shocks are independent of that risk. Nobody is displaced twice.
    """

    n_workers: int = 20_000
    n_employers: int = 900
    n_years: int = 16
    layoff_rate: float = 0.06

    def draw(self, rng: np.random.Generator) -> Drawn:
        n, elapsed = self.n_workers, np.arange(self.n_years)
        industry, female = rng.integers(len(_INDUSTRIES), size=n), rng.integers(2, size=n)
        schooling, age = rng.integers(9, 19, size=n), rng.integers(20, 46, size=(n, 1)) + elapsed
        size = np.ceil(rng.lognormal(5, 0.7, self.n_employers)).astype(int)
        exposure = 0.5 - 0.04 * (schooling - 13)
        employer, displaced = self._careers(rng, industry, exposure, size)

        level = 10.4 + 0.05 * (schooling - 13) - 0.1 * female + 0.3 * rng.normal(size=n)
        growth = _GROWTH[industry] + 0.002 * (schooling - 13)
        shocks = _EMPLOYER_SHOCK * autoregressive(rng, self.n_employers, self.n_years, 0.8)[employer, elapsed]
        shocks += _WORKER_SHOCK * autoregressive(rng, n, self.n_years, 0.5)
        wage = np.exp(level[:, None] + np.outer(growth, elapsed) - 0.0002 * (age - 50) ** 2 + shocks)
        undisplaced = wage * ((rng.random(wage.shape) >= _NO_RECORD) | (elapsed == 0))

        # From the layoff on, half of the loss comes as years without work.
        event_time = FIRST_YEAR + elapsed - np.where(displaced, displaced, 9999)[:, None]
        lost = loss(event_time)
        jobless = lost / 2 * (event_time >= 0)
        earnings = undisplaced * (1 - lost) / (1 - jobless) * (rng.random(wage.shape) >= jobless)

        tenure = np.empty_like(employer)
        tenure[:, 0] = np.minimum(rng.geometric(0.1, n), age[:, 0] - 17)
        for t in elapsed[1:]:
            stays = employer[:, t] == employer[:, t - 1]
            tenure[:, t] = (tenure[:, t - 1] * stays + 1) * (earnings[:, t] > 0)

        row = worker, year = np.nonzero(earnings)
        records = {
            "worker": worker + 1,
            "year": FIRST_YEAR + year,
            "employer": employer[row] + 1,
            "employer_size": size[employer[row]],
            "industry": pd.Categorical.from_codes(industry[worker], pd.Index(_INDUSTRIES)),
            "female": female[worker],
            "age": age[row],
            "schooling": schooling[worker],
            "tenure": tenure[row],
            "earnings": earnings[row].round().astype(int),
            "displaced": displaced[worker],
        }
        return Drawn(pd.DataFrame(records), undisplaced, self.layoff_rate * _LAYOFF_RISK[industry] * exposure)

    def _careers(
        self, rng: np.random.Generator, industry: np.ndarray, exposure: np.ndarray, size: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each worker's employer by year, and the year of displacement or 0."""
        industry_of = np.arange(self.n_employers) * len(_INDUSTRIES) // self.n_employers
        jobs, in_industry = np.cumsum(size), np.bincount(industry_of, size)
        first_job = np.cumsum(in_industry) - in_industry

        def hire(industry: np.ndarray) -> np.ndarray:
            job = first_job[industry] + rng.random(len(industry)) * in_industry[industry]
            return np.asarray(np.searchsorted(jobs, job, side="right"))

        employers, displaced = [hire(industry)], np.zeros(self.n_workers, int)
        for year in range(FIRST_YEAR + 1, FIRST_YEAR + self.n_years):
            employer = employers[-1].copy()
            risk = self.layoff_rate * _LAYOFF_RISK[industry_of] * (year >= FIRST_LAYOFF)
            lays_off = rng.random(self.n_employers) < risk
            displaced[lays_off[employer] & (rng.random(self.n_workers) < exposure) & (displaced == 0)] = year
            moves = (displaced == year) | (rng.random(self.n_workers) < _JOB_CHANGE)
            employer[moves] = hire(industry[moves])
            employers.append(employer)
        return np.column_stack(employers), displaced
