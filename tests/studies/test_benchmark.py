import sys

import pytest

from momentforest.studies.benchmark import write_report
from momentforest.studies.benchmark.dml import bootstrap_memory, bootstrap_speed
from momentforest.studies.benchmark.forest import beside_econml, threads


def test_speed_has_a_row_for_each_scheme_and_a_target_for_the_default():
    pytest.importorskip("doubleml")
    table = bootstrap_speed(n_rows=500, n_draws=50, repeats=1)
    assert table.ratio.tolist() == pytest.approx((table.peer / table.ours).tolist())
    assert table.dropna().task.tolist() == ["DML bootstrap, efron, 500 rows × 50 draws"] and len(table) == 5


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_memory_counts_the_scores_but_not_all_the_weights():
    megabytes = bootstrap_memory(n_rows=200_000, n_draws=200).ours[0]
    assert 200_000 * 8 * 4 / 1e6 < megabytes < 200_000 * 8 * 200 / 1e6 / 3


def test_the_forest_and_its_peer_do_comparable_work(tmp_path):
    pytest.importorskip("econml")
    table = beside_econml(n_rows=1000, n_columns=3, n_trees=8)
    assert table.loc[table.unit != "s", "ratio"].between(0.5, 2).tolist() == [True, True]
    write_report(table, tmp_path / "benchmark.csv", tmp_path / "benchmark.md")
    assert "Leaves per tree" in (tmp_path / "benchmark.md").read_text()


def test_the_threads_target_is_the_forests_and_not_the_controls():
    table = threads(n_rows=300, n_columns=2, n_trees=4, seconds=0)
    assert table.target.fillna(0).tolist() == [1.7, 0]
    assert table.task[1].startswith("The machine's own gain")
