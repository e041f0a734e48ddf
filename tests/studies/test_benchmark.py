import sys

import pytest

from momentforest.studies.benchmark.dml import bootstrap_memory, bootstrap_speed


def test_speed_has_a_row_for_each_scheme_and_a_target_for_the_default():
    pytest.importorskip("doubleml")
    table = bootstrap_speed(n_rows=500, n_draws=50, repeats=1)
    assert table.ratio.tolist() == pytest.approx((table.peer / table.ours).tolist())
    assert table.dropna().task.tolist() == ["DML bootstrap, efron, 500 rows × 50 draws"] and len(table) == 5


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_memory_counts_the_scores_but_not_all_the_weights():
    megabytes = bootstrap_memory(n_rows=200_000, n_draws=200).ours[0]
    assert 200_000 * 8 * 4 / 1e6 < megabytes < 200_000 * 8 * 200 / 1e6 / 3
