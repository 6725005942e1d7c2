"""A function is recognised whatever the last bits of its numbers and the layout of its lines."""

import collections
import json
import math
import types

import numpy as np
import pytest
from scipy import interpolate

from redxr import Force
from redxr.core import description
from redxr.core.description import are_alike, as_recorded, describe, restore
from redxr.forces.user.until import Until

BIT, MORE = 1 + 4e-15, 1 + 1e-12
GRID = np.linspace(-1, 2, 30)
Pair = collections.namedtuple("Pair", "grid values")


def table(factor):
    return np.exp(GRID) * np.where(np.arange(GRID.size) == 11, factor, 1)


def closure(value, read):
    return Force(lambda x: read(value) * x)


def records(factor):
    return np.rec.fromarrays([np.arange(GRID.size), table(factor)], names="n,value").view(
        np.ndarray
    )


def calling(spline):
    return Force(lambda x: spline(x))


WAYS = {
    "float": lambda f: closure(0.3 * f, lambda value: value),
    "float that the code has too": lambda f: closure(0.3 * f, lambda value: value - 0.3),
    "complex": lambda f: closure(1 + 0.3j * f, lambda value: value.imag),
    "array": lambda f: closure(table(f), lambda value: value[11]),
    "list": lambda f: closure(table(f).tolist(), lambda value: value[11]),
    "named tuple": lambda f: closure(Pair(GRID, table(f)), lambda value: value[1][11]),
    "records": lambda f: closure(records(f), lambda value: value[11]["value"]),
    "member": lambda f: (lambda s: Force(lambda x: s.k * x))(types.SimpleNamespace(k=0.3 * f)),
    "table": lambda f: Force.from_table(GRID, force=table(f), outside="linear"),
    "places": lambda f: Force.from_table(GRID * f, potential=table(1), outside="zero"),
    "BSpline": lambda f: calling(interpolate.BSpline(np.arange(34) / 10 - 1.2, table(f), 3)),
    "BPoly": lambda f: Force(interpolate.BPoly(table(f).reshape(-1, 1), [0, 1])),
    "CubicSpline": lambda f: Force(interpolate.CubicSpline(GRID, table(f))),
    "until": lambda f: (lambda edge: Until.of(lambda x: x - edge))(0.3 * f),
}


def stored(part):
    return restore(json.loads(json.dumps(describe(part))))


def values(part):
    return [part.function.load()(x) for x in np.linspace(0.1, 0.4, 9)]


@pytest.mark.parametrize("way", WAYS)
def test_last_bits_are_recognised_and_give_way_to_the_stored_ones(way):
    first, near, other = (WAYS[way](factor) for factor in (1.0, BIT, MORE))
    assert are_alike(stored(first), stored(near))
    assert not are_alike(stored(first), stored(near), share=0)
    assert not are_alike(stored(first), stored(other))
    assert as_recorded(other, stored(first)) is None
    assert values(near) != values(first)
    expected = near if way == "CubicSpline" else first
    assert values(as_recorded(near, stored(first))) == values(expected)


@pytest.mark.parametrize("power", [1, 3, 4])
def test_a_cubic_spline_through_zero_is_known_by_its_values(power):
    x = np.linspace(-1, 1, 101)
    noise = 1 + 2.2e-16 * np.random.default_rng(1).integers(-2, 3, x.size)
    first = Force(interpolate.CubicSpline(x, x**power))
    assert are_alike(first, Force(interpolate.CubicSpline(x, x**power * noise)))
    assert power == 1 or not are_alike(first, Force(interpolate.PchipInterpolator(x, x**power)))
    for index in (0, 51, 100):
        other = x**power * np.where(np.arange(x.size) == index, MORE, 1)
        assert not are_alike(first, Force(interpolate.CubicSpline(x, other)))


def test_whole_numbers_single_precision_and_the_code_are_exact():
    for one, other in ((2**60, 2**60 + 1), (np.float32(1), np.float32(1 + 2e-7))):
        assert not are_alike(closure(one, abs), closure(other, abs))
    assert not are_alike(closure(0.3, math.sin), closure(0.3 * BIT, math.cos))


def test_a_table_that_is_too_large_is_exact_and_a_refusal_says_so():
    first, near = (stored(closure(np.full(100_001, factor), len)) for factor in (1.0, BIT))
    assert len(json.dumps(describe(first))) < 2000
    assert not are_alike(first, near)
    assert "over 100,000" in description.note_on_last_bits(first, near)
    assert not description.note_on_last_bits(WAYS["array"](1.0), WAYS["array"](MORE))


LAYOUTS = [
    ("return -k * x * math.hypot(x, k)", "return -k * x * math.hypot(\nx,\nk,\n)"),
    ("b = x; return b * k", "b = x\n    return b * k"),
    ("return sum([x * n for n in (x, k)])", "return sum([x *\nn for n in (x,\nk)])"),
    (
        "try: b = x; b /= k\n    except Exception: b = k\n    return b",
        "try:\n        b = x\n        b /= k\n    except Exception:\n        b = k\n    return b",
    ),
    (
        "return (x if x > k else k) if x and k else x",
        "return ((x if x >\nk\nelse k)\nif x and\nk\nelse x)",
    ),
]


@pytest.mark.parametrize("has_source", [True, False])
@pytest.mark.parametrize("bodies", LAYOUTS)
def test_the_layout_does_not_count(bodies, has_source, tmp_path):
    """Python 3.13 and later join instructions that share a line."""
    forces = []
    for index, body in enumerate((*bodies, bodies[1].replace("k", "x", 1))):
        text = f"import math\ndef f(x, k=1.0):\n    {body}\n"
        file = tmp_path / f"layout_{index}.py"
        if has_source:
            file.write_text(text)
        names = {}
        exec(compile(text, str(file), "exec"), names)
        forces.append(Force(names["f"]))
    assert all(("syntax" in force.function.notes) == has_source for force in forces)
    assert as_recorded(forces[1], stored(forces[0]))
    assert not as_recorded(forces[2], stored(forces[0]))
