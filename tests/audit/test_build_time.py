"""The audit's estimate of a build, and the progress of both."""

import functools
import importlib
import json
from collections import defaultdict
from unittest import mock

import numpy as np
import pytest

from coordcenter import build, check
from coordcenter.audit import build_time
from coordcenter.audit.model_checks.pilot import check_models
from coordcenter.imputation import kernels
from coordcenter.imputation.planning.steps import make_plan
from coordcenter.imputation.regression.refitting import Refits
from coordcenter.study.validation import judging
from tests.benchmarks import growth

SMALL = growth.Size(people=200, variables=2, sites=2)


@pytest.mark.parametrize(("workers", "rounds"), [(1, 6), (4, 2)])
def test_the_estimate_follows_the_pilot_and_the_workers(tmp_path, monkeypatch, workers, rounds):
    study = check(growth.write(SMALL, tmp_path)).study
    monkeypatch.setattr(build_time, "default_workers", lambda plan: workers)
    monkeypatch.setattr(build_time, "refits_for", lambda *_: Refits(2))
    seconds = build_time.seconds_after_audit(study, make_plan(study), np.array([10.0, 30, 20]))
    # A chain takes the pilot's 60 seconds, and 10.5 more sweeps of 20, less half of their fits' 12.
    assert seconds == pytest.approx(rounds * 207, abs=3)


def test_compiling_does_not_count_as_a_sweep(tmp_path, monkeypatch):
    study = check(growth.write(growth.Size(people=2000, variables=2, sites=2), tmp_path)).study
    plan, compiled = make_plan(study), []

    def compile_for_a_minute(name):
        compiled.append(name)
        return importlib.import_module(name)

    monkeypatch.setattr(kernels, "importlib", mock.Mock(import_module=compile_for_a_minute))
    monkeypatch.setattr(kernels, "time", mock.Mock(perf_counter=lambda: 60.0 * len(compiled)))
    monkeypatch.setattr(kernels, "_imported", functools.cache(kernels._imported.__wrapped__))
    monkeypatch.setattr(kernels, "_loading_seconds", {})
    assert check_models(study, plan).seconds.tolist() == [0, 0, 0]
    assert compiled


def test_the_command_says_it(tmp_path, cli):
    spec = growth.write(SMALL, tmp_path)
    assert "A build should take about" in cli("audit", spec).stdout
    assert json.loads(cli("audit", spec, "--json").stdout)["build_seconds"] > 0


@pytest.mark.parametrize("plans_early", [False, True])
def test_each_stage_of_a_build_rises_to_its_end(tmp_path, monkeypatch, plans_early):
    monkeypatch.setattr(judging, "is_starting", lambda: plans_early)
    shares = defaultdict(list)

    def progress(stage, done, total):
        shares[stage].append(done / total)

    build(growth.write(SMALL, tmp_path), tmp_path / "out", draft=True, progress=progress)
    assert all(each == sorted(each) and each[-1] == 1 for each in shares.values()), shares
    assert all(len(shares[stage]) > 3 for stage in ("Planning", "Trying the models", "Imputing"))
