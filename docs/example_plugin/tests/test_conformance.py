from reconcast_example import Analogues, Bins, Blend, Brier, Compass, Schaake

from reconcast import testing


class TestBlend(testing.ReconcilerSuite):
    plugin = Blend(share=0.3)


class TestAnalogues(testing.DensityModelSuite):
    plugin = Analogues()


class TestBins(testing.PowerConverterSuite):
    plugin = Bins()


class TestSchaake(testing.SampleSchemeSuite):
    plugin = Schaake()


class TestBrier(testing.ScorerSuite):
    plugin = Brier()


class TestCompass(testing.WeightOptimizerSuite):
    plugin = Compass()
