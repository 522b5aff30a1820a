"""One small reconcast plugin for each contract."""

from reconcast.core import hookimpl
from reconcast_example.analogues import Analogues
from reconcast_example.bins import Bins
from reconcast_example.blend import Blend
from reconcast_example.brier import Brier
from reconcast_example.compass import Compass
from reconcast_example.schaake import Schaake


@hookimpl
def reconcast_reconcilers():
    return [Blend]


@hookimpl
def reconcast_density_models():
    return [Analogues]


@hookimpl
def reconcast_converters():
    return [Bins]


@hookimpl
def reconcast_schemes():
    return [Schaake]


@hookimpl
def reconcast_scorers():
    return [Brier]


@hookimpl
def reconcast_optimizers():
    return [Compass]
