import numpy as np
import pytest

from circuitopt.studies.statistics.screening import screen


def batch(seed, devices, parameters, correlation=0.0):
    random = np.random.default_rng(seed)
    shared, own = random.normal(size=(devices, 1)), random.normal(size=(devices, parameters))
    return np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * own


def flagged(values, resolution=0.0):
    return np.flatnonzero(~screen(values, np.full(values.shape[1], resolution)).regular).tolist()


@pytest.mark.parametrize("shape", [(40, 15, 0.0), (40, 15, 0.98), (10, 15, 0.5), (4, 2, 0.0), (200, 3, 0.9)])
def test_clean_batches_raise_few_false_alarms(shape):
    assert sum(len(flagged(batch(seed, *shape))) for seed in range(15)) <= 5


@pytest.mark.parametrize("shape", [(40, 15, 0.0), (40, 15, 0.98), (12, 15, 0.5)])
def test_one_parameter_far_off_is_enough(shape):
    values = batch(1, *shape)
    values[[2, 5, 9], [0, 7, 14]] = [12, -12, 1e9]
    screening = screen(values, np.zeros(15))
    assert {device: found[0].column for device, found in screening.deviations.items()} == {2: 0, 5: 7, 9: 14}


def test_a_cluster_of_broken_devices_does_not_hide_itself():
    values = batch(2, 60, 5)
    values[:20] = 8 + 0.1 * values[:20]
    assert flagged(values) == list(range(20))


@pytest.mark.parametrize("shape", [(100, 2), (40, 15), (30, 40)])
def test_ordinary_values_that_break_a_correlation_are_found(shape):
    values = batch(3, *shape)
    values[:, 1] = values[:, 0] + 0.05 * values[:, 1]
    values[:3, :2] = [0.7, -0.7]
    assert flagged(values) == [0, 1, 2]


def test_a_device_odd_only_in_three_parameters_together_is_found_despite_blanks():
    values = batch(4, 100, 8)
    values[:, 0] = (values[:, 1:7].sum(axis=1) + 0.1 * values[:, 0]) / np.sqrt(6)
    values[5, 0] -= np.sign(values[5, 0])
    values[5:15, 7] = np.nan
    (deviation,) = screen(values, np.zeros(8)).deviations[5]
    assert deviation.column < 7 and len(deviation.others) == 6
    assert flagged(values) == [5]


def test_copies_sums_and_constants_flag_nothing():
    a, b = batch(5, 50, 2).T
    assert flagged(np.column_stack([a, b, a, (a + b).round(3), np.full(50, 0.1), np.zeros(50)])) == []


def test_rounded_values_and_values_on_a_bound_flag_nothing():
    a, b = batch(6, 80, 2).T
    assert flagged((0.3 * a).round()[:, None], resolution=1) == []
    assert flagged(np.maximum(b, 0.4)[:, None]) == []


def test_the_one_device_that_differs_in_a_constant_column_is_flagged():
    values = np.column_stack([batch(7, 30, 1), np.full(30, 2.0)])
    values[4, 1] = 20
    assert flagged(values, resolution=0.1) == [4]


def test_the_limit_is_where_one_value_alone_is_flagged():
    values = batch(8, 40, 1)
    values[0] = 100
    edge = values[1:].mean() + screen(values, np.zeros(1)).limits[0] * np.array([0.99, 1.01])
    assert [flagged(np.vstack([[value], values[1:]])) for value in edge] == [[], [0]]


def test_units_and_order_change_nothing():
    values = batch(9, 50, 4, 0.7)
    values[[3, 30], [1, 2]] += 7
    changed = values[::-1] * [1e-15, -1, 1e9, 2] + [1e-13, 0, 0, 50]
    assert {49 - device for device in flagged(changed)} == set(flagged(values)) >= {3, 30}
