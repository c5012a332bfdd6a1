import json
import subprocess

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from coordcenter.errors import DataError, ReleaseError
from coordcenter.pipeline.building import build
from coordcenter.pipeline.verifying import verify
from coordcenter.release.opening import open_release
from tests import needs
from tests.comparing import assert_close, assert_identical, assert_same_table
from tests.release.made import VARIABLES, contents, people, publish, write_study

COLUMNS = ["id", "site", "age", "smoker", "cigs", "income", "score_w1", "score_w2", "mood"]


def read_outside(path):
    """Read a file with libraries that share no code with our writers."""
    readers = {
        ".parquet": pd.read_parquet,
        ".csv": pd.read_csv,
        ".dta": lambda path: pyreadstat.read_dta(path)[0],
        ".sav": lambda path: pyreadstat.read_sav(path)[0],
        ".xpt": lambda path: pyreadstat.read_xport(path)[0],
    }
    return readers[path.suffix](path)


def test_the_folder_is_as_documented(published):
    assert published.path.parts[-2:] == ("trial", "1.0.0")
    assert {path.name for path in published.path.iterdir()} == {
        *("README.md", "report.html", "codebook.html", "datapackage.json", "manifest.json"),
        *("SHA256SUMS", "spec.yaml", "data", "kit", "restricted"),
    }
    tables = {"original", "imputed_1", "imputed_2", "exploratory", "flags", "reasons", "stacked"}
    for form in ("parquet", "csv", "dta", "sav", "xpt"):
        names = {path.name for path in (published.path / "data" / form).iterdir()}
        assert names == {f"{table}.{form}" for table in tables}
    assert [path.name for path in published.path.parent.iterdir() if path.is_dir()] == ["1.0.0"]


def test_sha256sum_accepts_the_checksums(published):
    command = [needs.program("sha256sum"), "--check", "--strict", "SHA256SUMS"]
    done = subprocess.run(command, cwd=published.path, capture_output=True, text=True, check=True)
    assert len(done.stdout.splitlines()) == len(contents(published.path)) - 1


def test_the_sites_files_are_kept_byte_for_byte(published):
    (kept,) = published.manifest["inputs"]
    delivered = published.path.parents[2] / "data.csv"
    assert (published.path / kept["stored"]).read_bytes() == delivered.read_bytes()
    assert "880001" not in (published.path / "manifest.json").read_text("utf-8")


@pytest.mark.parametrize("form", ["parquet", "csv", "dta", "sav", "xpt"])
def test_every_format_holds_the_delivered_values(published, form):
    delivered = people().replace({"income": {-7: np.nan}})
    original = read_outside(published.path / "data" / form / f"original.{form}")
    assert list(original) == [*COLUMNS, "change"]
    assert_same_table(original[COLUMNS], delivered, check_dtype=False)
    imputed = read_outside(published.path / "data" / form / f"imputed_2.{form}")
    assert_same_table(imputed, published.imputed(2), check_dtype=False)


@pytest.mark.parametrize(
    ("form", "leading", "numbers"),
    [
        ("parquet", [".imp", ".id"], [0, 1, 2]),
        ("csv", [".imp", ".id"], [0, 1, 2]),
        ("dta", ["_mj", "_mi"], [0, 1, 2]),
        ("sav", ["Imputation_"], [0, 1, 2]),
        ("xpt", ["_Imputation_"], [1, 2]),
    ],
)
def test_stacked_files_follow_each_programs_convention(published, form, leading, numbers):
    stacked = read_outside(published.path / "data" / form / f"stacked.{form}")
    assert list(stacked) == [*leading, *COLUMNS, "change"]
    assert list(stacked[leading[0]]) == list(np.repeat(numbers, 120))
    last = stacked.drop(columns=leading).tail(120).reset_index(drop=True)
    assert_same_table(last, published.imputed(2), check_dtype=False)


def test_the_reason_for_each_hole_is_recoverable(published):
    assert list(published.reasons()["income"][:3]) == ["observed", "refused", "blank"]
    assert published.reasons()["score_w2"][3] == "missed_wave"
    stata, _ = pyreadstat.read_dta(published.path / "data/dta/original.dta", user_missing=True)
    assert stata["income"][1] == "r" and pd.isna(stata["income"][2])
    assert set(stata["cigs"][stata["smoker"] == 0]) == {"n"}
    spss, about = pyreadstat.read_sav(published.path / "data/sav/original.sav", user_missing=True)
    assert about.variable_value_labels["income"][spss["income"][1]] == "Refused"
    assert about.variable_value_labels["smoker"] == {0: "No", 1: "Yes"}
    # Stata never replaces a tagged missing value, so the stacked original must have none.
    stacked, _ = pyreadstat.read_dta(published.path / "data/dta/stacked.dta", user_missing=True)
    assert pd.isna(stacked["income"][1])


def test_flags_tell_the_four_kinds_of_cell(published):
    flags, delivered = published.flags(), people()
    assert list(flags["income"][:3]) == [0, 1, 1]
    assert set(flags["cigs"][delivered["smoker"] == 0]) == {2}
    assert set(flags["cigs"][delivered["smoker"].isna()]) == {1}
    assert set(flags["mood"][delivered["mood"].isna()]) == {3}


@pytest.mark.slow
def test_two_stages_and_scenarios(tmp_path):
    imputation = {
        "two_stage": {"n": 3, "first_variables": ["income"]},
        "scenarios": {"worse": {"variables": ["score_w2"], "shift": -10}},
    }
    release = publish(tmp_path, imputation=imputation, release={"formats": ["sav"]})
    assert (release.count, release.nests) == (6, (1, 1, 1, 2, 2, 2))
    stacked = read_outside(release.path / "data/sav/stacked.sav")
    index = stacked[["Imputation_", "Nest_"]].drop_duplicates().to_numpy().tolist()
    assert index == [[0, 0], [1, 1], [2, 1], [3, 1], [4, 2], [5, 2], [6, 2]]
    income = [release.imputed(number)["income"] for number in (1, 3, 4)]
    assert_identical(income[0], income[1])
    assert (income[0] - income[2]).abs().max() > 0
    moved = read_outside(release.path / "scenarios/worse/sav/imputed_6.sav")["score_w2"]
    expected = -10.0 * (release.flags()["score_w2"] == 1)
    assert_close(moved - release.imputed(6)["score_w2"], expected, atol=1e-9)
    assert "NOT the study's main" in (release.path / "scenarios/README.md").read_text("utf-8")
    assert verify(release).ok


@pytest.mark.slow
def test_text_dates_and_awkward_names_survive_every_format(tmp_path):
    long = "a_name_that_is_longer_than_thirty_two_letters"
    data = people(40).drop(columns="site").assign(id=[f"0{n}" for n in range(40)], nothing=np.nan)
    data = data.assign(
        remark=['a "b", c', "café", None, "007"] * 10, seen=["2020-02-29", None] * 20
    )
    data[long], data["by"], data["left"] = 1.5, 2.0, "2021-03-01"
    kinds = {"remark": "text", "seen": "date", "left": "date"}
    kinds |= dict.fromkeys([long, "by", "nothing"], "continuous")
    release = publish(
        tmp_path,
        data,
        sources=[{"path": "data.csv"}],
        variables=VARIABLES | {name: {"type": kind} for name, kind in kinds.items()},
        derived={"days": "left - seen"},
        release={},
    )
    first = release.imputed(1).set_index("id").loc["00"]
    assert (first["remark"], first["seen"], first["days"]) == (
        'a "b", c',
        pd.Timestamp(2020, 2, 29),
        366,
    )
    assert release.manifest["names"]["sav"].keys() == {"by"}
    assert release.manifest["names"]["dta"][long] in (release.path / "README.md").read_text("utf-8")
    assert verify(release, rebuild=True).ok


def test_bad_data_stops_a_build_with_nothing_written(tmp_path):
    spec = write_study(tmp_path, people().assign(age=7))
    with pytest.raises(DataError, match="age"):
        build(spec, tmp_path / "out", draft=True)
    assert not (tmp_path / "out").exists()


def test_a_variable_cannot_take_a_stacked_files_index(tmp_path):
    variables = VARIABLES | {"imputation_": {"type": "count"}}
    spec = write_study(tmp_path, variables=variables, release={})
    with pytest.raises(ReleaseError, match="needs the name 'imputation_'"):
        build(spec, tmp_path / "out", draft=True)


def test_opening_refuses_what_it_cannot_trust(copy):
    release = open_release(copy)
    assert list(release.imputed(1, ["age"])) == ["id", "site", "age"]
    with pytest.raises(ReleaseError, match="Did you mean 'age'"):
        release.imputed(1, ["aeg"])
    with pytest.raises(ReleaseError, match="datasets 1 to 2"):
        release.imputed(0)
    with pytest.raises(ReleaseError, match=r"Name a version, such as .*1\.0\.0"):
        open_release(copy.parent)
    release.imputed(2).to_parquet(copy / "data/parquet/imputed_1.parquet")
    with pytest.raises(ReleaseError, match="has changed since the build"):
        release.imputed(1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": 3}, "upgrade coordcenter"),
        ({"format": "1"}, "no format number"),
        ({"count": "five"}, "'count' is absent or wrong"),
        ({"outputs": {"../elsewhere": "0" * 64}}, "is damaged"),
    ],
)
def test_a_newer_or_damaged_manifest_is_refused(plain, tmp_path, change, message):
    (tmp_path / "manifest.json").write_text(json.dumps(plain.manifest | change))
    with pytest.raises(ReleaseError, match=message):
        open_release(tmp_path)


@pytest.mark.slow
def test_the_opt_trial_builds_and_agrees_with_mice(cli, tmp_path):
    folder = needs.shared("studies", "opt")
    done = cli("build", folder / "spec.yaml", "--draft", "--out", tmp_path)
    assert done.stdout.splitlines()[-1] == str(tmp_path / "opt" / "1.0.0-draft")
    release = open_release(tmp_path / "opt" / "1.0.0-draft")
    expected = pd.read_csv(folder / "expected_original.csv")
    expected = expected.sort_values(["site", "pid"], ignore_index=True)
    assert_same_table(release.original()[list(expected)], expected, check_dtype=False)
    found = {
        (analysis["name"], term["term"]): term["estimate"]
        for analysis in release.manifest["analyses"]
        for term in analysis["terms"]
    }
    # R mice 3.15 with 60 imputations: estimate and standard error.
    assert found["depth", "treated"] == pytest.approx(-0.376, abs=0.0248)
    assert found["depth", "pd_bl"] == pytest.approx(0.576, abs=0.0253)
    assert found["birth", "treated"] == pytest.approx(39.5, abs=48.7)
    assert found["birth", "smoker"] == pytest.approx(-197, abs=78.2)
    # So much of the depth is missing that, by the seed, five datasets may be called too few.
    assert {warning["code"] for warning in release.manifest["warnings"]} <= {"too_few_imputations"}
