"""A stage's working arrays go when it ends, without waiting for the garbage collector."""

import gc

from coordcenter import build
from coordcenter.imputation.planning.groups import ImputationGroup
from tests.studies import hide, study_of


def test_no_stage_of_a_build_leaves_a_copy_of_the_study_in_a_cycle(tmp_path, rng):
    """The command exempts from collection whatever is alive during an import."""
    x = rng.normal(size=(4, 300))
    data = {"a": x[0], "b": x[1], "c": x[2], "y": hide(x.sum(axis=0), rng.random(300) < 0.3)}
    study = study_of(data, dict.fromkeys(data, "continuous"), imputation={"variables": ["y"]})
    study.frame().to_csv(tmp_path / "made.csv", index=False)
    (tmp_path / "spec.yaml").write_text(study.spec.text, "utf-8")

    def groups():
        return sum(type(one) is ImputationGroup for one in gc.get_objects())

    gc.collect()
    gc.disable()
    try:
        before = groups()
        build(tmp_path / "spec.yaml", tmp_path / "releases", draft=True, workers=1)
        assert groups() == before
    finally:
        gc.enable()
