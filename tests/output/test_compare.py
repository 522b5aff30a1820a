import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

from reconcast.cli.main import main
from tests.output.reading import Page

FIRST_RUN = Path(__file__).with_name("first_run")


def make_run(folder, crps, site="north", unit="MW", levels=("24h", "1h"), **config):
    """A run in which each reconciler has one score at every level. Coverage has the same values."""
    record = json.loads((FIRST_RUN / "run.json").read_text(encoding="utf-8"))
    record["config"]["data"]["path"] = [f"{site}.csv"]
    record["config"]["reconciler"] = {name: {} for name in crps if name != "base"}
    record["config"] |= config
    chosen = {"scheme": "ranked", "reconciler": list(crps)[-1]}
    record |= {"data_hash": site, "unit": unit, "chosen": chosen}
    rows = [
        ["base" if name == "base" else "ranked", name, scorer, level, value]
        for name, value in crps.items()
        for scorer in ("crps", "coverage")
        for level in (*levels, "all")
    ]
    folder.mkdir(parents=True)
    (folder / "run.json").write_text(json.dumps(record))
    columns = ["scheme", "reconciler", "scorer", "level", "value"]
    pd.DataFrame(rows, columns=columns).to_csv(folder / "scores.csv", index=False)


def compare(folder):
    assert main(["compare", str(folder)]) == 0
    return pd.read_csv(folder / "compare.csv")


def averages(folder, scorer="crps", by="reconciler"):
    wanted = f"status == 'average' and level == 'all' and scorer == '{scorer}'"
    return compare(folder).query(wanted).set_index(by)


def test_the_first_run_folder_still_opens(tmp_path, capsys):
    assert main(["compare", str(FIRST_RUN), f"out={tmp_path}"]) == 0
    table = pd.read_csv(tmp_path / "compare.csv").query("status == 'finished'")
    scores, keys = pd.read_csv(FIRST_RUN / "scores.csv"), ["reconciler", "scorer", "level"]
    assert table.set_index(keys)["value"].to_dict() == pytest.approx(
        scores.set_index(keys)["value"].to_dict()
    )
    assert "Runs: 1 finished." in capsys.readouterr().out


def test_seeds_are_averaged_first_and_then_sites_in_one_unit(tmp_path):
    make_run(tmp_path / "0", {"base": 2, "wls": 1.0, "cv": 1.5}, seed=0)
    make_run(tmp_path / "1", {"base": 2, "wls": 1.4, "cv": 1.5}, seed=1)
    make_run(tmp_path / "deep/er/2", {"base": 200, "wls": 220, "cv": 100}, "south", "kW")
    make_run(tmp_path / ".hidden", {"base": 9, "wls": 9, "cv": 9})
    (tmp_path / "deep/circle").symlink_to(tmp_path)
    found = averages(tmp_path)
    assert found["value"].to_dict() == pytest.approx({"base": 1.1, "wls": 0.71, "cv": 0.8})
    assert found["gain"].to_dict() == pytest.approx({"base": 0, "wls": 15, "cv": 37.5})
    assert found["rank"].to_dict() == {"base": 3, "wls": 1, "cv": 2}
    assert found["mean_rank"].to_dict() == {"base": 2.5, "wls": 2, "cv": 1.5}
    assert set(found["unit"]) == {"MW"}
    rows = Page(tmp_path / "compare.html").rows
    assert rows[0] == ["run", "data.path", "seed", "chosen", "its CRPS", "gain"]
    assert ["ranked", "wls", "1.200", "220.0"] in rows


def test_sites_in_units_that_cannot_be_converted_count_relative_to_base(tmp_path):
    make_run(tmp_path / "0", {"base": 2, "wls": 1})
    make_run(tmp_path / "1", {"base": 500, "wls": 450}, "south", unit="")
    found = averages(tmp_path)
    assert found["value"].to_dict() == pytest.approx({"base": 1, "wls": 0.7})
    assert set(found["unit"]) == {"share of base"}


def test_a_method_that_lacks_a_site_has_no_average(tmp_path):
    make_run(tmp_path / "0", {"base": 2, "wls": 1})
    make_run(tmp_path / "1", {"base": 2, "cv": 0.1})
    make_run(tmp_path / "2", {"base": 4, "wls": 3}, "south")
    found = averages(tmp_path)
    assert found["value"].dropna().to_dict() == {"base": 3, "wls": 2}
    assert found["rank"].dropna().to_dict() == {"base": 2, "wls": 1}


def test_an_option_sets_apart_only_the_rows_that_it_shapes(tmp_path):
    for weights, crps in {"level": 1.0, "node": 1.2}.items():
        reconcilers = {"wls": {}, "cv": {"weights": weights}}
        make_run(tmp_path / weights, {"base": 2, "wls": 1.5, "cv": crps}, reconciler=reconcilers)
    found = averages(tmp_path).sort_values("rank")
    assert list(found["variant"].fillna("").items()) == [
        ("cv", "reconciler.cv.weights=level"),
        ("cv", "reconciler.cv.weights=node"),
        ("wls", ""),
        ("base", ""),
    ]


def test_hierarchies_are_ranked_apart(tmp_path):
    make_run(tmp_path / "0", {"base": 2, "wls": 1})
    other = {"levels": ("6h", "1h"), "hierarchy": {"step": "1h", "levels": [6, 1]}}
    make_run(tmp_path / "1", {"base": 0.4, "wls": 0.5}, **other)
    ranks = averages(tmp_path, by=["task", "reconciler"])["rank"]
    assert ranks["hierarchy.levels=[24,1]"].to_dict() == {"base": 2, "wls": 1}
    assert ranks["hierarchy.levels=[6,1]"].to_dict() == {"base": 1, "wls": 2}


def test_coverage_ranks_by_distance_from_nominal_and_an_unknown_scorer_not_at_all(tmp_path):
    make_run(tmp_path / "0", {"base": 0.5, "wls": 0.89, "cv": 0.99})
    found = averages(tmp_path, "coverage")
    assert found["rank"].to_dict() == {"base": 3, "wls": 1, "cv": 2}
    assert found["gain"].isna().all()
    scores = tmp_path / "0/scores.csv"
    scores.write_text(scores.read_text().replace("coverage", "theirs"))
    found = averages(tmp_path, "theirs")
    assert found["value"].notna().all() and found["rank"].isna().all()


def test_failed_unfinished_and_damaged_folders_are_reported(tmp_path, capsys):
    make_run(tmp_path / "good", {"base": 2, "wls": 1})
    scores, record = ((tmp_path / "good" / n).read_text() for n in ("scores.csv", "run.json"))
    damage = [
        ("scores.csv", ""),
        ("scores.csv", scores[:-2]),
        ("scores.csv", "".join(scores.splitlines(keepends=True)[:-2])),
        ("scores.csv", scores.replace(",1\n", ",nan\n")),
        ("scores.csv", scores.replace("level", "lever")),
        ("run.json", record[:100]),
        ("run.json", "[]"),
        ("run.json", record.replace('"format_version": 1', '"format_version": 99')),
        ("run.json", json.dumps(json.loads(record) | {"config": 3})),
    ]
    for number, (name, text) in enumerate(damage):
        shutil.copytree(tmp_path / "good", tmp_path / str(number))
        (tmp_path / str(number) / name).write_text(text)
    for name in ("failed", "job"):
        (tmp_path / name).mkdir()
        mark = {"overrides": ["seed=3"], "error": "Out of memory."}
        (tmp_path / name / f"{name}.json").write_text(json.dumps(mark))
    table = compare(tmp_path).dropna(subset="run").drop_duplicates("run").set_index("run")
    expected = {"good": "finished", "failed": "failed", "job": "unfinished"}
    assert table["status"].to_dict() == expected | {str(n): "damaged" for n in range(len(damage))}
    assert "upgrade" in table.at["7", "error"]
    assert "failed seed=3\n  failed: Out of memory." in capsys.readouterr().out
    assert ["failed", "failed", "seed=3", "Out of memory."] in Page(tmp_path / "compare.html").rows
    assert main(["compare", str(tmp_path / "failed")]) == 1
    assert "Out of memory." in capsys.readouterr().out


def test_names_stay_text(tmp_path, capsys):
    make_run(tmp_path / "=1+1", {"base": 2, "wls": 1}, site="<script>\x1b[2J")
    make_run(tmp_path / "b", {"base": 2, "wls": 1}, site="@SUM(A1)")
    table = compare(tmp_path)
    assert {"'=1+1", "'@SUM(A1)"} <= {*table["run"], *table["site"]}
    page = Page(tmp_path / "compare.html")
    assert "script" not in page.tags and "<script>" in page.text
    assert "\x1b" not in capsys.readouterr().out


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "Name the folder"),
        (["nowhere"], "is not a folder"),
        (["."], "holds no run.json"),
        ([".", "seed=1"], "out is the only setting"),
        ([".", "out="], "out takes one folder"),
        ([str(FIRST_RUN), "out=file"], "Cannot write"),
    ],
)
def test_mistakes_get_one_message(tmp_path, monkeypatch, capsys, words, message):
    monkeypatch.chdir(tmp_path)
    Path("file").touch()
    assert main(["compare", *words]) == 1
    assert message in capsys.readouterr().err
