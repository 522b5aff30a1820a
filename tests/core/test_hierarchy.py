import numpy as np
import pandas as pd
import pytest
from hierarchicalforecast.utils import aggregate
from scipy import sparse

from reconcast.core import Hierarchy, ReconcastError
from tests.hierarchies import CROSSED, FARMS, TREE, shuffled

ONLY_CHILD = {"all": ["x"] * 3, "farm": ["n", "n", "s"], "unit": ["a", "b", "c"]}


def members(hierarchy):
    """Each node's level and bottom nodes, by label."""
    labels = np.array(hierarchy.labels)
    return {
        label: (hierarchy.level_names[level], set(labels[hierarchy.bottom[row > 0]]))
        for label, level, row in zip(labels, hierarchy.level_of, hierarchy.S, strict=True)
    }


def test_a_day_has_sixty_nodes_and_each_hour_lies_in_one_per_level():
    day = Hierarchy.temporal(24)
    assert (day.n_nodes, day.level_names) == (60, ("24", "12", "8", "6", "4", "3", "2", "1"))
    np.testing.assert_allclose(day.S.sum(axis=1), 1)
    assert all(((day.S[nodes] > 0).sum(axis=0) == 1).all() for nodes in day.levels.values())
    np.testing.assert_array_equal(Hierarchy.temporal(24, "sum").S, np.sign(day.S))


def test_nested_labels_make_a_tree():
    assert TREE.level_names == ("total", "farm", "unit")
    assert TREE.labels[:4] == ("total", "north", "south", "north/a")
    np.testing.assert_array_equal(TREE.S, [[1] * 5, [1, 1, 1, 0, 0], [0, 0, 0, 1, 1], *np.eye(5)])


def test_labels_keep_their_text_repeats_count_once_and_scale_is_a_column():
    table = pd.DataFrame({"unit": ["001", "NA", "1", "001"], "mw": [2.0, 3.5, 4.0, 2.0]})
    hierarchy = Hierarchy.from_labels(table, scale="mw")
    assert hierarchy.labels == ("total", "001", "NA", "1")
    np.testing.assert_array_equal(hierarchy.sizes, [9.5, 2, 3.5, 4])


def test_grouped_labels_cross():
    grouped = members(Hierarchy.from_labels(CROSSED, grouped=True))
    assert len(grouped) == 9
    assert grouped["kind=sun"] == ("kind", {"region=east/kind=sun", "region=west/kind=sun"})


def test_a_grouped_column_that_nests_adds_no_duplicate_levels():
    table = {name: values * 2 for name, values in CROSSED.items()} | {"site": range(8)}
    levels = Hierarchy.from_labels(table, grouped=True).level_names
    assert levels == ("total", "region", "kind", "region+kind", "region+kind+site")


@pytest.mark.parametrize("form", ["frame", "shuffled", "indexed", "sparse"])
def test_hierarchicalforecasts_matrix_and_tags(form):
    table = pd.DataFrame(ONLY_CHILD).assign(ds=pd.Timestamp("2024"), y=1.0)
    spec = [["all"], ["all", "farm"], ["all", "farm", "unit"]]
    _, S, tags = aggregate(table, spec, sparse_s=form == "sparse")
    S = S.iloc[::-1, ::-1] if form == "shuffled" else S
    S = shuffled(S.set_index("unique_id")) if form == "indexed" else S
    read = members(Hierarchy.from_matrix(S, tags))
    assert read["x/n"] == ("all/farm", {"x/n/a", "x/n/b"})
    assert read["x/s"] == ("all/farm", {"x/s/c"})
    assert members(Hierarchy.from_matrix(S))["x/s"] == ("level2", {"x/s/c"})


def test_levels_are_inferred_whatever_the_order_or_format():
    order = np.random.default_rng(0).permutation(TREE.n_nodes)
    hierarchy = Hierarchy.from_matrix(sparse.coo_matrix(TREE.S[order]))
    np.testing.assert_array_equal(hierarchy.level_of, TREE.level_of[order])
    np.testing.assert_array_equal(order[hierarchy.bottom], TREE.bottom)


def test_levels_tell_an_only_child_from_its_parent():
    S, levels = [[1, 0], [0, 1], [1, 0], [1, 1]], ["unit", "unit", "farm", "top"]
    hierarchy = Hierarchy.from_matrix(S, levels)
    assert (list(hierarchy.bottom), hierarchy.level_names) == ([0, 1], ("top", "farm", "unit"))


@pytest.mark.parametrize("container", [dict, pd.Series])
def test_a_labelled_scale_is_matched_by_label(container):
    S = [[1, 1], [1, 0], [0, 1]]
    hierarchy = Hierarchy.from_matrix(S, scale=container({"b": 5, "a": 2}), labels="tab")
    np.testing.assert_array_equal(hierarchy.sizes, [7, 2, 5])


def test_a_product_adds_over_series_and_averages_over_time():
    both = Hierarchy.product(TREE, Hierarchy.temporal(2))
    nodes = dict(zip(both.labels, both.aggregate(np.arange(10.0)[None])[0], strict=True))
    assert (nodes["south/2_1"], nodes["total/1_2"], nodes["north/b/1_1"]) == (15, 25, 2)


def test_the_default_scale_is_each_series_mean_absolute_value():
    values = TREE.aggregate(np.array([[1.0, -2, 3, 4, np.nan], [3, 2, 3, 4, 7]]))
    np.testing.assert_array_equal(TREE.scaled_by(values).scale, [2, 2, 3, 4, 7])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Hierarchy.temporal([24, 5]), "Level 5 does not divide"),
        (lambda: Hierarchy.temporal(24, "median"), "Choose from: mean, sum"),
        (lambda: Hierarchy.from_matrix(TREE.S.T), "no row for bottom node"),
        (lambda: Hierarchy.from_matrix(-TREE.S), "non-negative"),
        (lambda: Hierarchy.from_matrix(TREE.S, ["a"]), "one per row"),
        (lambda: Hierarchy.from_matrix(TREE.S, {"a": ["nort"]}, labels=TREE.labels), "'north'"),
        (lambda: Hierarchy.from_matrix(TREE.S, scale=[1, 1, 1, 1, 0]), "above zero"),
        (lambda: Hierarchy.from_matrix(np.eye(2), scale={"a": 1}, labels="ab"), "lacks .* 'b'"),
        (lambda: Hierarchy.from_labels(FARMS, ["farms"]), "Did you mean 'farm'"),
        (lambda: Hierarchy.from_labels({"unit": ["a", None]}), "empty in row 2"),
        (lambda: Hierarchy.from_labels({"unit": ["a", "total"]}), "Two nodes are named 'total'"),
        (lambda: Hierarchy.from_labels({"u": "aa", "mw": [1, 2]}, scale="mw"), "differs"),
        (lambda: Hierarchy.product(Hierarchy.temporal(2), TREE), "cross-sectional hierarchy, then"),
    ],
)
def test_a_mistake_is_named(build, message):
    with pytest.raises(ReconcastError, match=message):
        build()
