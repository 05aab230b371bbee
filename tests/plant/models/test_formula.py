import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from messaging.errors import InputError
from plant.models.formula import Formula
from plant.models.signal import instants


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("0.5 * sin(t / 2) * (t <= 9.5)", 0.5 * math.sin(1)),
        ("1 + t^3 * 2", 17),
        ("-t**2", -4),
        ("(t > 1) - (t > 3) + (t > 0)", 2),
        ("-(1 < t < 3)", -1),
        ("3 if t > 1 and not t > 5 else 4", 3),
        ("MAX(t, Pi) + min(t, 1)", math.pi + 1),
        ("t \N{MULTIPLICATION SIGN} 3 \N{EN DASH} 1", 5),
        ("  5 % t\n + abs(\N{MINUS SIGN}1)", 2),
    ],
)
def test_values_at_two(text, value):
    assert Formula(text)(np.float64(2)) == pytest.approx(value)
    assert Formula(text)(np.array([2.0, 2.0])) == pytest.approx([value, value])


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os')",
        "t.real",
        "(lambda: 1)()",
        "[t][0]",
        "'a' * 3",
        "sin(x=t)",
        "T",
        "2t",
        "0,5",
        "sin(0,5)",
        "",
        "1j",
        "-" * 1500 + "t",
        "(" * 900 + "t" + ")" * 900,
        "t+" * 5000 + "t",
    ],
)
def test_anything_else_is_refused(text):
    with pytest.raises(InputError, match="formula"):
        Formula(text)


def test_a_tower_of_powers_overflows_instead_of_hanging():
    with np.errstate(over="ignore"):
        assert Formula("9^9^9^9")(np.float64(0)) == math.inf


@given(st.text("t0123456789.+-*/^%()<=>, sincoabmxe", max_size=12))
def test_any_text_is_a_number_or_an_input_error(text):
    try:
        formula = Formula(text)
    except InputError:
        return
    with np.errstate(all="ignore"):
        assert np.asarray(formula(np.float64(1.5))).dtype == float


def test_instants_are_the_decimals_that_users_write():
    assert instants(0.1, 0, 1000).tolist() == [k / 10 for k in range(1001)]
