import numpy as np
import pytest

from tests.models.ngspice.running import model_of, simulated


def test_a_transient_without_a_step_follows_a_sine_over_many_periods():
    time, voltage = simulated(".param f=1k\nV1 a 0 SINE(0 1 {f})\nR1 a 0 1k", "tran 0.5", "v(a)")
    assert np.trapezoid(voltage**2, time) / 0.5 == pytest.approx(0.5, rel=1e-3)
    assert voltage.max() == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize(
    ("waveform", "line", "step"),
    [
        ("PULSE(0 5 0 0 0 8u 10u)", "tran 10m", 0.2e-6),
        ("PULSE(0 5 0 1n 1n 8u 10u)", "tran 10m", 10e-6),
        ("SIN(0 1 1)", "tran 10m", 10e-6),
        ("SIN(0 1 1g)", "tran 1", 1e-6),
        ("SIN(0 1 1meg)", "tran 1m 1", 1e-3),
    ],
)
def test_the_step_is_shortened_only_where_it_is_ours_and_within_reason(waveform, line, step):
    assert model_of(f"V1 a 0 {waveform}\nR1 a 0 1k").analysis(line).times.step == pytest.approx(step)
