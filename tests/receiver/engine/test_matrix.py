"""A sample of benchmarks/matrix.py: arrays, scenes, hardware and options, drawn together."""

import numpy as np
import pytest

from benchmarks.matrix import trial


@pytest.mark.parametrize("first", [0, 50])
def test_an_ok_is_within_its_error_bar_and_what_can_be_resolved_is_ok(first):
    counts = [trial(seed)[1:] for seed in range(first, first + 50)]
    ok, wrong, resolvable, resolved, blamed = np.sum(counts, axis=0)
    assert not blamed
    assert ok > 500
    # One draw with an echo that the array cannot see may be wrong in all its slots.
    assert wrong <= 0.02 * ok
    assert resolved >= 0.85 * resolvable > 20
