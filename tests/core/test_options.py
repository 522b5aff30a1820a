from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import pytest

from reconcast.core import ReconcastError
from reconcast.core.options import build


@dataclass(frozen=True)
class Options:
    count: int = 1
    share: float | None = None
    kind: Literal["a", "b"] = "a"
    pair: tuple[int, int] = (1, 1)
    paths: tuple[str, ...] = ()
    on: bool = False


def test_values_take_their_annotated_types():
    built = build(Options, {"count": 1e3, "share": 2, "pair": [2, 3], "paths": Path("x")})
    assert built == Options(count=1000, share=2.0, pair=(2, 3), paths=("x",))
    assert (type(built.count), type(built.share)) == (int, float)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"count": 1.5}, "x.count must be a whole number"),
        ({"count": True}, "x.count must be a whole number"),
        ({"count": None}, "x.count must be a whole number"),
        ({"share": float("nan")}, "x.share must be a number"),
        ({"on": "no"}, "x.on must be true or false"),
        ({"kind": "c"}, "Choose from: a, b"),
        ({"pair": [1]}, "needs a list of 2 values"),
        ({"cuont": 1}, "Did you mean 'x.count'"),
    ],
)
def test_a_wrong_value_names_its_key(options, message):
    with pytest.raises(ReconcastError, match=message):
        build(Options, options, "x.")
