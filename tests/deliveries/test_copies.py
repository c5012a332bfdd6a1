"""The same data in two sources."""

import numpy as np
import pandas as pd
import pytest

from coordcenter.spec import load_spec
from coordcenter.study.intake.assembly import assemble_study
from coordcenter.study.intake.source_checks import copies as copies_module

SPEC = """\
format: 2
study: waves
seed: 1
id: id
waves: [m6, m12]
sources:
  - {path: m6.csv, site: North, wave: m6}
  - {path: m12.%s, site: North, wave: m12}
variables:
  weight: {type: continuous, by_wave: true}
  smokes: {type: binary, by_wave: true}
imputation: {variables: [weight]}
"""


def visit(seed):
    rng = np.random.default_rng(seed)
    weights = rng.normal(70, 9, 50).round(1)
    return pd.DataFrame({"id": range(50), "weight": weights, "smokes": np.arange(50) % 2})


def copies(folder, later, extension="csv"):
    (folder / "spec.yaml").write_text(SPEC % extension)
    visit(0).to_csv(folder / "m6.csv", index=False)
    if extension == "dta":
        later.astype({"weight": "float32"}).to_stata(folder / "m12.dta", write_index=False)
    else:
        later.to_csv(folder / "m12.csv", index=False)
    found = assemble_study(load_spec(folder / "spec.yaml")).findings
    return {finding.file: finding.message for finding in found if finding.code == "source_copied"}


@pytest.mark.parametrize("extension", ["csv", "dta"])
def test_a_copy_is_found_in_any_order_and_format(tmp_path, extension):
    found = copies(tmp_path, visit(0).iloc[::-1, ::-1], extension)
    assert set(found) == {"m6.csv", f"m12.{extension}"}
    assert (
        found[f"m12.{extension}"] == "All 50 rows have the same ids and values as rows of m6.csv."
    )


def test_a_copy_with_a_few_edits_is_found(tmp_path):
    edited = visit(0)
    edited.loc[:1, "weight"] = 99.5
    assert copies(tmp_path, edited)["m12.csv"].startswith("48 of its 50 rows")


def test_another_visit_of_the_same_people_is_no_copy(tmp_path):
    assert copies(tmp_path, visit(1)) == {}


def test_sites_that_each_count_from_one_are_compared_only_if_they_share_rows(tmp_path, monkeypatch):
    for site in range(30):
        visit(3 if site == 20 else site).to_csv(tmp_path / f"s{site}.csv", index=False)
    sources = "".join(f"  - {{path: s{k}.csv, site: S{k}, wave: m6}}\n" for k in range(30))
    first, rest = SPEC.split("sources:\n")[0], SPEC.split("variables:\n", 1)[1]
    (tmp_path / "spec.yaml").write_text(f"{first}sources:\n{sources}variables:\n{rest}")
    pairs, count = [], copies_module._count_copied
    monkeypatch.setattr(copies_module, "_count_copied", lambda *a: pairs.append(1) or count(*a))
    found = assemble_study(load_spec(tmp_path / "spec.yaml")).findings
    assert {one.file for one in found if one.code == "source_copied"} == {"s3.csv", "s20.csv"}
    # Two weights agree with the chance 0.003, so a seventh of the 435 pairs share one of 50 rows.
    assert len(pairs) < 100
