"""On these studies, draws that ignored the rules would make impossible people."""

import numpy as np
import pytest

import coordcenter
from coordcenter.pipeline.verifying import verify
from coordcenter.spec import parse_spec
from tests import needs
from tests.comparing import assert_close
from tests.studies import datasets

pytestmark = pytest.mark.slow


def spec_of(name, *edits, spec_format=2):
    path = needs.shared("cases") / name
    text = needs.shared_spec_text(path, spec_format)
    for old, new in edits:
        assert old in text
        text = text.replace(old, new)
    return parse_spec(text, path)


def built(spec, out):
    with pytest.MonkeyPatch.context() as patch:
        # Rules hold after any sweep, so the chains need not have mixed.
        patch.setattr("coordcenter.imputation.engine.schedule", lambda plan: [3])
        release = coordcenter.build(spec, out, draft=True, workers=1)
    assert verify(release.path).ok
    return datasets(release)


def steps(frame, variable):
    return np.diff(frame.filter(regex=rf"^{variable}_").to_numpy(float))


@pytest.mark.parametrize("number", [1, 2])
def test_rules_hold(tmp_path, number):
    for frame in built(spec_of("broken_rules/spec.yaml", spec_format=number), tmp_path):
        assert (frame.onset <= frame.age).all()
        assert (steps(frame, "sex") == 0).all() and (steps(frame, "ever") >= 0).all()


def test_histories_run_one_way(tmp_path):
    rising = ("continuous, by_wave: true", "continuous, by_wave: true, monotone: increasing")
    falling = ("never: {type: binary,", "never: {type: binary, monotone: decreasing,")
    for frame in built(spec_of("histories/plain.yaml", rising, falling), tmp_path):
        assert (steps(frame, "exp") >= 0).all() and (steps(frame, "never") <= 0).all()


@pytest.mark.parametrize(
    ("name", "variable"), [("histories/bounds", "exp"), ("bounds/days", "day")]
)
def test_chains_of_bounds_build(tmp_path, name, variable):
    for frame in built(spec_of(f"{name}.yaml"), tmp_path):
        assert (steps(frame, variable) >= 0).all()


def test_parts_stay_within_their_total(tmp_path):
    for frame in built(spec_of("bounds/parts.yaml"), tmp_path):
        assert (frame.a + frame.b <= frame.n).all()


def test_a_delivered_total_keeps_its_sum_and_its_sd():
    spec = spec_of(
        "delivered_total/spec.yaml",
        ("m: 10, iterations: 10", "m: 100, iterations: 3"),
    )
    assert [finding.code for finding in coordcenter.check(spec).findings] == ["delivered_total"]
    frames, lacking = (
        datasets(coordcenter.impute(spec)),
        coordcenter.read(spec.path.with_name("d.csv")).data,
    )
    for frame in frames:
        assert_close(frame.tot, frame[list("abcd")].sum(axis=1), atol=1e-6)
    # The SD that the regression of the totals on x implies for those people's x.
    seen, x = lacking.dropna(), lacking.x[lacking.tot.isna()]
    slope, level = np.polyfit(seen.x, seen.tot, 1)
    expected = np.hypot(slope * x.std(), (seen.tot - level - slope * seen.x).std())
    sds = [frame.tot[x.index].std() for frame in frames]
    assert np.mean(sds) == pytest.approx(expected, abs=3 * np.std(sds) / len(sds) ** 0.5)
