"""Run a scenario over seeds and variants, caching the scores on disk so that a study can resume."""

import hashlib
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import gravins
from gravins.api.simulate import Track, read_scenario
from gravins.api.studies.workers import Failure, Workers
from gravins.checks.unused_scenario_keys import unused_scenario_keys
from gravins.write import output
from models.errors import InputError
from models.types import Progress
from scenarios.description import Scenario
from scenarios.simulation import Simulation
from scenarios.trial import Variant, run_trial

Score = dict[str, Any]


def _trial(
    scenario: Scenario, track: Track | None, seed: int, variants: list[Variant]
) -> list[Score]:
    return run_trial(Simulation(scenario, seed, track=track), variants)


class Trials:
    """The runs of one study. `failures` has each failed seed's message, and is not cached."""

    def __init__(self, scenario: str, folder: Path, workers: Workers, progress: Progress) -> None:
        self.name, (self.scenario, self._track) = scenario, read_scenario(scenario)
        self._folder, self._workers, self._progress = folder / "runs", workers, progress
        self.failures: dict[int, str] = {}
        output.make_folder(self._folder)
        self._digest = hashlib.sha256(
            f"{gravins.__version__} {self.scenario.model_dump_json()}".encode()
        )
        for part in self._track or ():
            self._digest.update(part.tobytes())

    def _path(self, seed: int, variant: Variant) -> Path:
        digest = self._digest.copy()
        digest.update(repr(variant).encode())
        return self._folder / f"{digest.hexdigest()[:16]}-{seed}.json"

    def _cached(self, seed: int, variant: Variant) -> Score | None:
        try:
            return dict(json.loads(self._path(seed, variant).read_bytes()))
        except (OSError, ValueError, TypeError):
            return None

    def scores(self, seeds: Sequence[int], variants: Sequence[Variant]) -> dict[int, list[Score]]:
        """Return the score of each variant by seed, omitting the seeds that failed."""
        wanted = {
            s: [v for v in variants if not self._cached(s, v)]
            for s in seeds
            if s not in self.failures
        }
        tasks = {
            s: (self.scenario, self._track, s, missing) for s, missing in wanted.items() if missing
        }
        self._progress("Running", 0.0)
        for done, (seed, result) in enumerate(self._workers.run(_trial, tasks), 1):
            if isinstance(result, Failure):
                self.failures[seed] = result.message
            else:
                with output.staged(self._folder, listed=False) as scratch:
                    for variant, score in zip(wanted[seed], result, strict=True):
                        output.write_json(
                            scratch / self._path(seed, variant).name, {"format_version": 1, **score}
                        )
            self._progress("Running", done / len(tasks))
        good = [seed for seed in seeds if seed not in self.failures]
        if not good:
            raise InputError(
                f"{self.name}: every run failed; seed {seeds[0]}: {self.failures[seeds[0]]}"
            )
        return {seed: [self._cached(seed, variant) or {} for variant in variants] for seed in good}

    def warnings(self) -> list[str]:
        """Return the warnings about unused settings and failed seeds."""
        unused = unused_scenario_keys(self.scenario) + self._workers.warnings()
        return unused + [
            f"seed {seed} failed and was left out: {text}"
            for seed, text in sorted(self.failures.items())
        ]
