"""Break each method and pooling rule on purpose, one at a time, and show which test notices.

    python -m tests.mutations [WORD ...]

It works on a copy of the source, and exits with 1 if a break goes unnoticed.
"""

import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[1]


class Mutation(NamedTuple):
    name: str
    file: str
    sound: str
    broken: str
    tests: str = "tests/imputation/test_draws.py"


def method(name, what, sound, broken, *tests):
    return Mutation(f"{name}: {what}", f"imputation/methods/{name}.py", sound, broken, *tests)


def rule(name, file, sound, broken):
    tests = "tests/analysis/test_pooling_rules.py tests/analysis/test_against_r.py"
    return Mutation(name, f"analysis/pooling/{file}.py", sound, broken, tests)


CONSTRAINED = "tests/study/constraints/test_draws.py"
LEARNED, RESIDUALS = "test_learned_terms.py", "test_local_residuals.py"
PLAIN = f"{LEARNED} -k plain"
NO_DRAW = "no coefficient draw", "model.draw", "model.estimate"
SURVEYS = "tests/surveys/test_weights.py tests/surveys/test_groups.py"
LOOKING = "tests/audit/test_draw_checks.py"
ESTIMANDS = "tests/imputation/test_planned_estimands.py tests/analysis/test_estimands.py"
ESTIMANDS += " tests/analysis/test_honest_intervals.py"
MUTATIONS = [
    *(
        Mutation(f"deposit: {what}", f"sharing/{file}.py", sound, broken, "tests/sharing")
        for what, file, sound, broken in (
            ("risk of a pair", "risk", "q - q**2 * log", "q - q * log"),
            (
                "rows in the old order",
                "source",
                "np.argsort(ids.astype(str))",
                "np.arange(len(ids))",
            ),
            ("derived values not capped", "recoding", "if inputs and not", "if False and not"),
            ("copies not suppressed", "blanking", "for v in alike", "for v in [variable]"),
            ("follow-ups not suppressed", "blanking", "if follows and", "if False and"),
        )
    ),
    *(
        Mutation(f"surveys: {what}", file, sound, broken, SURVEYS)
        for what, file, sound, broken in (
            (
                "fixed response model",
                "study/weighting/making.py",
                "influence + self",
                "influence + 0 * self",
            ),
            ("no calibration", "study/weighting/making.py", "-= final *", "-= 0 *"),
            (
                "one member",
                "imputation/fcs/group_values.py",
                "means.take(self._groups)",
                "self._shared.row(term)",
            ),
        )
    ),
    *(
        Mutation(f"checks: {what}", file, sound, broken, LOOKING)
        for what, file, sound, broken in (
            ("no matching", "audit/draw_checks/comparison.py", "drawn.mean(),", "0.0,"),
            ("any score", "study/computed_scores.py", "is_clear else np.inf", "False else 0.0"),
            ("any donors", "imputation/planning/giveaways.py", "np.maximum(gaps, 0)", "0 * gaps"),
            ("no parameter draw", "audit/missing_information.py", "+ informed +", "+ 1 +"),
        )
    ),
    *(
        method(name, *NO_DRAW)
        for name in ("logistic", "ordinal", "multinomial", "pmm", "normal", "rounded")
    ),
    method("pmm", "equal donor weights", "rng.standard_exponential(len(", "np.ones(len("),
    method("normal", "no residual", "self.sd * rng", "0 * rng"),
    method("hotdeck", "no bootstrap", "target.values[order[resampled]]", "target.values[order]"),
    method(
        "propensity",
        "the first class for all",
        "quintile[:donors], nearest, rng",
        "0 * quintile[:donors], 0 * nearest, rng",
        "tests/imputation/test_methods.py",
    ),
    method(
        "two_part", "always positive", "any_use.draw(rng, at) == 1", "any_use.draw(rng, at) >= 0"
    ),
    Mutation(
        "linear: no variance draw",
        "imputation/regression/linear.py",
        "rng.chisquare(max",
        "float(max",
    ),
    Mutation(
        "random effects: the mode of the SD",
        "imputation/regression/random_effects.py",
        'cumulative[:-1].searchsorted(rng.random() * cumulative[-1], "right")',
        "log_mass.argmax()",
    ),
    Mutation(
        "mvn: no P-step noise",
        "imputation/mvn/data_augmentation.py",
        "coefficients + noise",
        "coefficients",
    ),
    Mutation(
        "mvn: no I-step noise",
        "imputation/kernels/conditional_normal.py",
        "noise = rng.standard_normal(len",
        "noise = 0 * rng.standard_normal(len",
    ),
    Mutation(
        "smcfcs: no parameter draw",
        "imputation/regression/outcome_families.py",
        "fit.terms, fit.draw, log",
        "fit.terms, fit.estimate, log",
        "tests/imputation/test_likelihoods.py -k linear",
    ),
    Mutation(
        "smcfcs: only uphill steps",
        "imputation/fcs/tilted_draws.py",
        "weight - threshold",
        "weight",
    ),
    *(
        method("lrd", what, sound, broken, f"tests/imputation/{tests}")
        for what, sound, broken, tests in (
            ("no coefficient draw", "m.draw]", "m.estimate]", PLAIN),
            (
                "equal donor weights",
                "_gamma(max(0.5, 1 - 4 / target.pool_size), size, rng)",
                "np.ones(size)",
                "test_draws.py",
            ),
            ("the level drawn twice", "index + error, np", "index, np", "test_draws.py"),
            ("no classes", "UNEQUAL_VARIANCE_P = 0.05", "UNEQUAL_VARIANCE_P = 0", RESIDUALS),
            ("no logit for a limit", "FEWEST_AT_LIMIT = 5", "FEWEST_AT_LIMIT = 1e9", RESIDUALS),
            ("no limit on a tail", "MARGIN = 0.25", "MARGIN = 99", f"{LEARNED} -k half_an_sd"),
        )
    ),
    *(
        Mutation(
            f"learned terms: {what}",
            f"imputation/{file}.py",
            sound,
            broken,
            f"tests/imputation/{tests}",
        )
        for what, file, sound, broken, tests in (
            ("no screening", "planning/nonlinear", "if p < level", "if False", LEARNED),
            (
                "any normal draw",
                "regression/laplace",
                "if data.has_learned_terms",
                "if False",
                LEARNED,
            ),
            (
                "none for an outcome",
                "fcs/smcfcs",
                "(*step.curves, column) if",
                "step.curves if",
                LEARNED,
            ),
            (
                "stale SDs in a pass",
                "regression/random_effects",
                "weighted @ columns.mT",
                "0 * weighted @ columns.mT",
                "test_draws.py",
            ),
        )
    ),
    Mutation(
        "latent: no draw",
        "imputation/mvn/latent.py",
        "theta = mode.draw(rng)",
        "theta = mode.theta.copy()",
    ),
    Mutation(
        "cox: no draw",
        "imputation/regression/outcome_families.py",
        "fit.draw[None]",
        "fit.estimate[None]",
        "tests/imputation/test_likelihoods.py",
    ),
    Mutation(
        "cox: no baseline hazard",
        "imputation/regression/outcome_families.py",
        "- reached *",
        "- 0 * reached *",
        "tests/imputation/test_peers.py",
    ),
    Mutation(
        "sites: no slopes",
        "imputation/fcs/terms.py",
        "in step.varying_slopes:",
        "in ():",
        "tests/imputation/test_groups.py",
    ),
    Mutation(
        "missed waves: no blocks",
        "imputation/chain.py",
        "missed_blocks(state, [step for step in chained if not step.per])",
        "{}",
        "tests/imputation/test_iterations.py -k block",
    ),
    method(
        "tobit",
        "the uncensored alone",
        "is None or not (",
        "is None or 1 or not (",
        "tests/study/constraints/test_limits.py",
    ),
    method(
        "tobit",
        "no coefficient draw",
        "model.draw",
        "model.estimate",
        "tests/study/constraints/test_limits.py",
    ),
    method(
        "bounded/within_bounds",
        "truncated instead",
        "donors.sum() < FEWEST_DONORS",
        "True",
        CONSTRAINED,
    ),
    Mutation(
        "rules: truncated proportional odds",
        "imputation/fcs/constrained_draws.py",
        'kind == "ordinal"',
        'kind == ""',
        CONSTRAINED,
    ),
    Mutation(
        "rules: no blocks",
        "imputation/fcs/equation.py",
        "self.constraints.blocks(outside_blocks)",
        "()",
        CONSTRAINED,
    ),
    Mutation(
        "scales: no item pass",
        "imputation/chain.py",
        "if last or len(",
        "if len(",
        "tests/study/constraints/test_scales.py",
    ),
    Mutation(
        "convergence: any disagreement is negligible",
        "imputation/convergence.py",
        "NEGLIGIBLE * error",
        "10 * error",
        "tests/imputation/test_iterations.py -k columns_mean",
    ),
    *(
        Mutation(what, f"imputation/{file}.py", sound, broken, f"tests/imputation/test_{tests}.py")
        for what, file, sound, broken, tests in (
            ("convergence: no slow part", "convergence", "> explained", "> np.inf", "iterations"),
            ("convergence: no chance", "convergence", "> explained", "> 0", "iterations"),
            (
                "refits: held to the end",
                "chain",
                " and not last else None",
                " else None",
                "refitting",
            ),
            (
                "refits: held for ever",
                "regression/refitting",
                "divmod(sweep - 1,",
                "divmod(0,",
                "refitting",
            ),
            ("Newton: a prior below rounding", "regression/newton", "= 1e-4", "= 0", "fits"),
            (
                "precision: whatever looks aliased is",
                "regression/factoring",
                "= 1e-8",
                "= 1e-4",
                "precision",
            ),
            (
                "separation: seen in a sample",
                "regression/laplace",
                "(_FIRST_LOOK, len(y))",
                "(_FIRST_LOOK,)",
                "fits",
            ),
            (
                "limits: never open",
                "methods/lrd",
                "np.any((target.low",
                "np.all((target.low",
                "draws",
            ),
            ("precision: any ridge", "regression/factoring", "LE = 0.05", "LE = 1e9", "precision"),
            ("Newton: any Hessian", "regression/newton", "= 10, 100", "= 1e-9, 1e-9", "fits"),
            ("Newton: any long step diverges", "regression/newton", "> -1e-4", "> -1e9", "fits"),
        )
    ),
    Mutation(
        "donors' bounds: never renewed",
        "imputation/fcs/constrained_draws.py",
        "self.legal.state.size), self.component.incomplete)",
        "self.legal.state.size), [])",
        f"{CONSTRAINED} -k donors_bounds",
    ),
    Mutation(
        "scenario: a bracket's odds given its amount",
        "imputation/fcs/scenarios.py",
        "bounded := equation.constraints.bounded",
        "bounded := set()",
        "tests/imputation/test_methods.py -k moves_a_bracket",
    ),
    Mutation(
        "units: a linear model's effects without their noise",
        "imputation/regression/linear.py",
        "scores(fit) + noise",
        "scores(fit) + 0 * noise",
        "tests/imputation/test_kernels.py",
    ),
    Mutation(
        "units: no coupling with the cut points",
        "imputation/regression/units.py",
        "[of_cuts, coupling]",
        "[0 * of_cuts, coupling]",
        "tests/imputation/test_kernels.py",
    ),
    Mutation(
        "units: the SD from shrunken effects",
        "imputation/regression/random_effects.py",
        "theta[size:].reshape(moved.shape) - moved",
        "theta[size:].reshape(moved.shape) / 2",
        "tests/imputation/test_kernels.py",
    ),
    *(
        Mutation(name, f"imputation/{file}", sound, broken, f"tests/imputation/{tests}")
        for name, file, sound, broken, tests in (
            (
                "kernels: a row's end counted twice",
                "kernels/tiled_products.py",
                "padded[k, j if j < whole else j + whole + LANES - width] =",
                "padded[k, j] =",
                "test_kernels.py",
            ),
            (
                "kernels: one variance for a run of people",
                "kernels/conditional_normal.py",
                "people = float(runs[lane, _LENGTH])",
                "people = 1.0",
                "test_kernels.py",
            ),
            (
                "kernels: the cross-product's square term",
                "regression/design.py",
                "-= change @ change.T",
                "+= change @ change.T",
                "test_fits.py",
            ),
        )
    ),
    Mutation(
        "search: no splitting",
        "study/constraints/search.py",
        "_ROUNDS = 120",
        "_ROUNDS = 0",
        "tests/study/constraints/test_search.py",
    ),
    *(
        Mutation(name, file, sound, broken, f"tests/analysis/{tests}")
        for name, file, sound, broken, tests in (
            (
                "reference-based: no draw",
                "imputation/fcs/reference_based.py",
                "* np.sqrt(variance)",
                "* 0",
                "test_trials.py -k drawn",
            ),
            (
                "reference-based: no carry-over",
                "imputation/fcs/reference_based.py",
                "slopes @ moves[:wave] - direct",
                "-direct",
                "test_trials.py -k definition",
            ),
            (
                "replicates: always mse",
                "analysis/data/replication.py",
                "if self.mse else",
                "if True else",
                "test_surveys.py",
            ),
            (
                "fpc: none",
                "analysis/data/sandwich.py",
                "1 - fractions",
                "1 + 0 * fractions",
                "test_surveys.py",
            ),
            (
                "ml: expected information",
                "analysis/models/direct_ml.py",
                "a @ centring @ moments @ centring.T @ a",
                "count * a",
                "test_surveys.py -k lavaan",
            ),
            (
                "survival: own event left out",
                "analysis/statistics/kaplan_meier.py",
                "effects - self.ended[:, None] * to_come[place]",
                "effects",
                "test_surveys.py",
            ),
        )
    ),
    *(
        Mutation(f"estimands: {what}", file, sound, broken, ESTIMANDS)
        for what, file, sound, broken in (
            (
                "no sampling of people",
                "analysis/estimands/predictions.py",
                "if deviations:",
                "if False:",
            ),
            (
                "ratio's slope",
                "analysis/estimands/margins.py",
                "sign / mean if is_log else sign",
                "sign",
            ),
            ("censoring known", "analysis/models/fine_gray.py", "[:, None] * psi", "[:, None] * 0"),
            ("at risk at entry", "analysis/models/risk_sets.py", ', side="right")', ")"),
            (
                "ML for REML",
                "analysis/models/mmrm.py",
                "(observed + fitted - expected).sum",
                "(observed - expected).sum",
            ),
            ("Satterthwaite", "analysis/models/mmrm.py", "asarray(2 * (white", "asarray((white"),
            (
                "known coefficients",
                "analysis/models/proportional_hazards.py",
                "timed - mixed @ explained",
                "timed",
            ),
            (
                "curve may rise",
                "analysis/pooled_survival.py",
                'start, "right") or 0',
                'start, "right") * 0',
            ),
            (
                "spline's tail",
                "spec/splines.py",
                "(next_to_last - knot) / gap",
                "(last - knot) / gap",
            ),
            (
                "competing as censored",
                "imputation/regression/outcome_families.py",
                "np.maximum(later, y[1])",
                "y[1]",
            ),
            (
                "entry ignored",
                "imputation/regression/outcome_families.py",
                "if at_entry:",
                "if False:",
            ),
        )
    ),
    rule("Rubin: no 1/m", "rules", "(1 + 1 / m) * between", "between"),
    rule("Rubin: df from m", "rules", "** 2 / (m - 1)", "** 2 / m"),
    rule(
        "Barnard-Rubin: no correction", "rules", "complete * (1 - 2 / (complete + 3))", "complete"
    ),
    rule("Shen: no 1/n", "rules", "(1 - 1 / n) * in_nests", "in_nests"),
    rule("Shen: df without the nests", "rules", "/ (m * (n - 1))", "/ (m * n)"),
    rule("D1: no riv", "joint", "** 2)) / (k * (1 + riv))", "** 2)) / k"),
    rule("D1: Reiter's df", "joint", "a**2 * series", "a * series"),
    rule("D2: no riv", "joint", "(m + 1) / (m - 1) * riv", "riv"),
    rule("D3: no riv", "joint", "pooled.mean() / (k * (1 + riv))", "pooled.mean() / k"),
]


def caught_by(mutation, folder):
    path = folder / "coordcenter" / mutation.file
    sound = path.read_text("utf-8")
    if mutation.sound not in sound:
        raise SystemExit(f"{mutation.file} no longer has {mutation.sound!r}")
    path.write_text(sound.replace(mutation.sound, mutation.broken), "utf-8")
    command = [sys.executable, "-B", "-m", "pytest", "-qx", *mutation.tests.split()]
    output = subprocess.run(command, cwd=folder, capture_output=True, text=True).stdout
    path.write_text(sound, "utf-8")
    failed = re.search(r"^(?:FAILED|ERROR) \S+::(\S+)", output, re.M)
    return failed and failed[1]


if __name__ == "__main__":
    unnoticed = 0
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        for name in ("coordcenter", "tests"):
            shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("*.pyc"))
        shutil.copy(ROOT / "pyproject.toml", folder)
        for mutation in MUTATIONS:
            if any(word in mutation.name for word in sys.argv[1:] or [""]):
                test = caught_by(mutation, folder)
                unnoticed += not test
                print(f"{mutation.name}: {test or 'NOT NOTICED'}", flush=True)
    sys.exit(bool(unnoticed))
