import json
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import sparse

from reconcast.core import Saveable
from reconcast.core.errors import PluginError
from reconcast.core.state import decode, encode


@dataclass(frozen=True)
class Box(Saveable):
    content: object
    added_later: int = 7


def through_json(value):
    arrays = []
    return decode(json.loads(json.dumps(encode(value, arrays))), arrays)


@pytest.mark.parametrize(
    "value",
    [None, True, 3, 0.1, float("inf"), "ü", [1, (2, 3)], {(1, "a"): {"class": "x"}}, Box(Box(()))],
)
def test_plain_values_come_back_equal_and_of_the_same_type(value):
    back = through_json(value)
    assert back == value
    assert type(back) is type(value)


def test_dense_and_sparse_arrays_come_back():
    dense = np.arange(6, dtype=np.int32).reshape(2, 3)
    back = through_json(Box([dense, sparse.coo_array(dense)])).content
    assert back[0].dtype == np.int32
    np.testing.assert_array_equal(back[0], dense)
    np.testing.assert_array_equal(back[1].toarray(), dense)


@pytest.mark.parametrize("value", [print, np.array([object()]), {1, 2}])
def test_what_would_need_pickle_is_refused(value):
    with pytest.raises(PluginError, match="cannot be saved"):
        encode(Box(value), [])


def test_only_saveable_classes_are_ever_built():
    with pytest.raises(PluginError, match="'Popen' from the plugin package 'subprocess'"):
        decode({"class": "subprocess.Popen", "fields": {}}, [])


def test_a_field_that_an_older_file_lacks_takes_its_default():
    data = encode(Box(1), [])
    del data["fields"]["added_later"]
    assert decode(data, []) == Box(1, 7)
