import pytest

from reconcast.core import ReconcastError, Scorer
from reconcast.core.errors import PluginError
from reconcast.core.registry import installed
from tests.packages import add_package, on_path, reload_plugins

SCORERS = '''
@dataclass(frozen=True)
class One(Scorer):
    """The first."""

    name = "one"
    power: int = 1

    def statistics(self, cases):
        return cases.actuals[..., None] ** self.power

@dataclass(frozen=True)
class Two(One):
    name = "two"
    power: int = 2
'''


@pytest.fixture
def site(tmp_path):
    with on_path(tmp_path / "site") as folder:
        add_package(folder, "my-scores", SCORERS, scorers="One, Two")
        yield folder


def scorers():
    return installed().entries["scorer"]


def test_an_installed_package_is_found_with_its_version(site):
    assert (scorers()["two"].package, scorers()["two"].version) == ("my-scores", "1.0")


def test_a_plugin_is_built_from_a_name_a_class_or_an_instance(site):
    kind = scorers()["one"].plugin
    assert installed().build(Scorer, "one", {"power": 3.0}) == kind(3)
    assert installed().build(Scorer, kind) == kind(1)
    instance = kind(5)
    assert installed().build(Scorer, instance) is instance


@pytest.mark.parametrize(
    ("choice", "options", "message"),
    [
        ("onne", {}, "Did you mean 'one'"),
        ("one", {"powr": 2}, "Did you mean 'scorer.one.power'"),
        ("one", {"power": 1.5}, "scorer.one.power must be a whole number"),
        (len, {}, "name, class or instance of a Scorer"),
    ],
)
def test_a_wrong_choice_is_explained(site, choice, options, message):
    with pytest.raises(ReconcastError, match=message):
        installed().build(Scorer, choice, options)


def test_a_missing_option_without_default_names_the_plugin(site):
    source = SCORERS.replace("power: int = 1", "power: int").replace('"one"', '"bare"')
    add_package(site, "bare", source, scorers="One")
    with pytest.raises(PluginError, match=r"scorer 'bare' cannot be built.*'power'"):
        installed().build(Scorer, "bare")


@pytest.mark.parametrize(
    ("source", "reason"),
    [
        ("import no_such_module", "No module named 'no_such_module'"),
        ("def broken(:", "SyntaxError"),
        ("raise SystemExit('needs a licence')", "needs a licence"),
        ("def reconcast_scorers(): return []", "@hookimpl"),
        ("@hookimpl\ndef reconcast_scorer(): return []", "unknown hook 'reconcast_scorer'"),
        ("@hookimpl\ndef reconcast_scorers(): return 1 / 0", "ZeroDivisionError"),
    ],
)
def test_a_package_that_fails_to_load_is_named_and_the_rest_work(site, source, reason):
    add_package(site, "a-broken-one", source)
    (failure,) = installed().failures
    assert "package 'a-broken-one'" in failure and reason in failure
    assert {"one", "crps"} <= set(scorers())
    with pytest.raises(ReconcastError, match="a-broken-one"):
        installed().build(Scorer, "its_scorer")


@pytest.mark.parametrize(
    ("faulty", "reason"),
    [
        ("Bad = Two()", "not a subclass of Scorer"),
        ("@dataclass\nclass Bad(Scorer): pass", "does not define: statistics"),
        ("class Bad(Scorer):\n def statistics(self, cases): pass", "must be a @dataclass"),
        ("class Bad(Two): name = 'a.b'", "another name"),
        ("class Bad(Two): name = 'base'", "another name"),
        ("class Bad(Two): power: int = 3", "sets 'power' without effect"),
        ("@dataclass(frozen=True)\nclass Bad(Two): power = 3", "sets 'power' without effect"),
        ("@dataclass(frozen=True)\nclass Bad(Two): x: 'Absent' = 0", "type is not imported"),
        ("@dataclass(frozen=True)\nclass Bad(Two): x: object = len", "option 'x' must be"),
    ],
)
def test_one_faulty_class_does_not_hide_its_neighbours(site, faulty, reason):
    add_package(site, "my-scores", SCORERS + faulty, scorers="Bad, One")
    (failure,) = installed().failures
    assert "package 'my-scores'" in failure and reason in failure
    assert "one" in scorers()


def test_two_with_one_name_are_an_error_whose_advice_works(site, monkeypatch):
    add_package(site, "rival", SCORERS, scorers="One")
    with pytest.raises(PluginError, match="'my-scores' and 'rival' both offer") as raised:
        installed()
    monkeypatch.setenv(*str(raised.value).split()[-1].rstrip(".").split("="))
    assert scorers()["one"].package == "my-scores"


@pytest.mark.parametrize(
    ("off", "left"),
    [
        ("my-scores", set()),
        ("My_Scores", set()),
        ("one", {"two"}),
        ("my-scores:two", {"one"}),
        (" one, two,", set()),
        ("other:one", {"one", "two"}),
    ],
)
def test_plugins_can_be_switched_off(site, monkeypatch, off, left):
    monkeypatch.setenv("RECONCAST_DISABLE", off)
    assert {"one", "two"} & set(scorers()) == left
    assert "crps" in scorers()


def test_a_package_that_is_switched_off_is_not_imported(site, monkeypatch):
    add_package(site, "noisy", f"open({str(site / 'imported')!r}, 'w').close()")
    monkeypatch.setenv("RECONCAST_DISABLE", "noisy")
    assert installed().failures == [] and not (site / "imported").exists()
    monkeypatch.delenv("RECONCAST_DISABLE")
    reload_plugins(site)
    assert installed().failures and (site / "imported").exists()
