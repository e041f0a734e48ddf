"""The frame, on a toy study whose right answers are known."""

import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import momentforest as mf
from momentforest.studies.frame import Task, _stages, describe
from momentforest.studies.frame.__main__ import run_study
from momentforest.studies.frame._tables import read_table
from momentforest.studies.plan import Study, merge, resolve

TOY = {
    "title": "Means",
    "replications": 12,
    "cells": [{"n": [5, 9]}],
    "estimators": {
        "mean": {"pipeline": "dml", "finish": {"scale": [1, 2]}},
        "first": {"pipeline": "direct", "replications": 3, "where": {"n": 9}},
    },
    "tables": {"means": {"caption": "Means.", "keys": ["estimator", "n", "scale"]}},
}


@pytest.fixture
def toy(monkeypatch, tmp_path):
    def cross_fit(task, data):
        if task.replication in task.options.get("unlucky", []):
            raise mf.InputError("nobody is treated")
        return data.mean() + task.options.get("shift", 0)

    code = SimpleNamespace(
        generate_data=lambda task: task.rng().normal(size=task.cell["n"]),
        cross_fit=cross_fit,
        bootstrap_dml=lambda task, data, fit: [{"scale": s, "x": s * fit} for s in task.finish["scale"]],
        estimate_directly=lambda task, data: {"scale": 1, "x": data[0]},
        summarize=lambda results, settings: {"means": describe(results, ["estimator", "n", "scale"], ["x"])},
    )
    for module in ("design", "measures", "summary"):
        monkeypatch.setitem(sys.modules, f"momentforest.studies.toy.{module}", code)

    def run(seed=1, **changes):
        run_study(Study("toy", seed, merge(TOY, changes)), tmp_path)
        return read_table(tmp_path / "tables" / "means.csv")

    return run


def mean_options(**options):
    return {"mean": {"options": options}}


def test_a_summary_is_the_mean_over_replications_with_its_error(toy):
    table = toy().set_index(["estimator", "n", "scale"]).sort_index()
    means = [Task("toy", 1, "toy", {"n": 9}, number).rng().normal(size=9).mean() for number in range(12)]
    assert table.loc[("mean", 9, 2), "x"] == pytest.approx(2 * np.mean(means), rel=1e-6)
    assert table.loc[("mean", 9, 1), "x_mcse"] == pytest.approx(np.std(means, ddof=1) / 12**0.5, rel=1e-6)
    assert table.loc["first", "replications"].to_dict() == {(9, 1): 3}


@pytest.mark.parametrize("chunks", [2, 5, 20])
def test_chunks_and_batches_change_nothing(toy, monkeypatch, chunks):
    whole = toy()
    monkeypatch.setattr(_stages, "BATCH", 2)
    pd.testing.assert_frame_equal(toy(chunks=chunks), whole, check_exact=True)


def test_a_cell_keeps_its_draws_when_others_are_added(toy):
    before = toy().query("n == 9")["x"].tolist()
    assert toy(cells=[{"n": [2, 3, 9]}]).query("n == 9")["x"].tolist() == before
    assert not set(toy(seed=2)["x"]) & set(before)


def test_streams_differ_by_every_part_of_their_name():
    base = {"study": "a", "master_seed": 1, "stream": "a", "cell": {"n": 5}, "replication": 0}
    changes = [{}, {"master_seed": 2}, {"stream": "b"}, {"cell": {"n": 6}}, {"replication": 1}]
    tasks = [Task(**base | change) for change in changes]
    assert len({task.rng(label).random() for task in tasks for label in ("data", "other")}) == 10
    assert len({task.seed for task in tasks}) == 5


def test_failed_replications_are_counted_in_every_group_they_would_feed(toy, tmp_path):
    table = toy(estimators=mean_options(unlucky=[0, 7]))
    counts = table.groupby("estimator")[["replications", "failed"]].agg(set)
    assert counts.to_numpy().tolist() == [[{3}, {0}], [{10}, {2}]]
    runs = read_table(tmp_path / "tables" / "toy_runs.csv").set_index("estimator")
    assert runs.loc["mean", ["runs", "failed"]].tolist() == [24, 4]


def test_a_cell_that_always_fails_stops_the_run(toy):
    with pytest.raises(ValueError, match=r"Every replication of 'mean'.*nobody is treated"):
        toy(estimators=mean_options(unlucky=list(range(12))))


def test_a_fault_in_the_code_stops_the_job_and_leaves_no_artifact(toy, tmp_path):
    with pytest.raises(TypeError):
        toy(estimators=mean_options(shift=[None]))
    assert list((tmp_path / "studies" / "toy" / "cross_fit").iterdir()) == []


def test_each_stage_is_told_only_what_it_depends_on():
    def changed(**changes):
        before, after = Study("toy", 1, TOY), Study("toy", 1, merge(TOY, changes))
        return [stage for stage in before.stages if before.job(stage, 0) != after.job(stage, 0)]

    assert changed(estimators={"mean": {"finish": {"scale": [3]}}}) == ["bootstrap_dml"]
    assert changed(estimators=mean_options(shift=1)) == ["cross_fit", "bootstrap_dml"]
    assert changed(title="Other", resources={"mem_mb": 1}) == []


def test_sizes_and_overrides_merge_at_every_depth():
    declared = {"a": {"b": 1, "c": [1, 2], "d": 3}, "full": {"a": {"c": [5], "d": None}}, "tiny": {"a": 0}}
    assert resolve(declared, "full", {"a": {"b": 7}}) == {"a": {"b": 7, "c": [5]}}
    assert resolve(declared, "default", {}) == {"a": declared["a"]}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"cells": [{"n": [9, 9]}]}, "twice"),
        ({"cells": [{"n": 5}]}, "'first' of study 'toy' matches no cell"),
        ({"figures": {"curve": {"tables": ["absent"]}}}, "absent"),
    ],
)
def test_inconsistent_settings_are_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        Study("toy", 1, merge(TOY, changes))


def test_rows_of_one_replication_count_once():
    results = pd.DataFrame({"replication": [0, 0, 1, 1], "x": [0.0, 2, 2, 4]})
    table = describe(results.assign(cell_number=0, estimator="a", failed=False), ["estimator"], ["x"])
    assert table[["replications", "x", "x_mcse"]].to_numpy().tolist() == [[2, 2, 1]]
