"""Whole jobs on real data with the defaults, beside mice and beside an earlier commit."""

import io
import json
import resource
import shutil
import statistics
import subprocess
import time
import zipfile
from pathlib import Path

import coordcenter
from tests.benchmarks.measures import ALONE, COMMAND, on_cores, r_seconds
from tests.needs import SHARED
from tests.simulations import real_tables
from tests.simulations.defaults import shared_cases

EARLIER = "dc1ed1e"
ROOT = Path(coordcenter.__file__).parents[1]
STUDIES = ("opt", "nhanes", "framingham", "ist")
MICE_PATIENCE = 120
"""A single sweep of mice is cut off after so many seconds."""


def copy_of(scratch, *parts):
    """Copy a study of the public test data, as one of format 2."""
    folder = shutil.copytree(SHARED.joinpath(*parts), scratch / parts[-1], dirs_exist_ok=True)
    spec = folder / "spec.yaml"
    text = spec.read_text("utf-8").replace("format: 1\n", "format: 2\n", 1)
    spec.chmod(0o644)
    spec.write_text(text, "utf-8")
    return spec


def earlier_code(scratch):
    archive = ["git", "-C", ROOT, "archive", "--format=zip", EARLIER, "coordcenter"]
    files = io.BytesIO(subprocess.run(archive, capture_output=True, check=True).stdout)
    with zipfile.ZipFile(files) as zipped:
        zipped.extractall(scratch / EARLIER)
    subprocess.run([COMMAND[0], "-m", "compileall", "-q", scratch / EARLIER], check=True)
    return scratch / EARLIER


def run(*arguments, code=ROOT):
    """Return a command's processor seconds on one core, and what it printed."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    with on_cores(1):
        command = [*COMMAND, *map(str, arguments)]
        done = subprocess.run(command, cwd=code, env=ALONE, capture_output=True, check=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return sum(after[:2]) - sum(before[:2]), done.stdout


def build(spec, code=ROOT):
    """Return the processor seconds and the manifest."""
    out = spec.parent / "releases"
    seconds, _ = run("build", spec, "--draft", "--out", out, "--workers", 1, code=code)
    manifest = json.loads(next(out.glob("*/*/manifest.json")).read_text("utf-8"))
    shutil.rmtree(out)
    return seconds, manifest


def audit(spec, code=ROOT):
    """Return the processor seconds, and those that it expects of the build."""
    seconds, printed = run("audit", spec, "--json", code=code)
    return seconds, json.loads(printed).get("build_seconds")


def panel_sweep(scratch, code=ROOT):
    """Time three chains of ten sweeps, set-up included."""
    spec = copy_of(scratch, "cases", "survey_panel")
    settings = "imputation:\n  m: 2\n  iterations: 10\n"
    spec.write_text(spec.read_text("utf-8").replace("imputation:\n", settings), "utf-8")
    return build(spec, code)[1]["seconds"]["impute"] / 30


def mice(study, folder, chains, sweeps):
    """Give mice the same table, less text and derived columns. Return None if it is cut off."""
    columns = {
        name: "nominal" if name == "site" else column.type
        for name, column in study.spec.columns.items()
        if name == "site" or not (column.derived or column.type in ("text", "date"))
    }
    frame = study.frame()
    frame[[name for name in columns if name in frame]].to_csv(folder / "mice.csv", index=False)
    kinds = ("binary", "nominal", "ordinal")
    factors = [
        f"{name}:{kind}" for name, kind in columns.items() if kind in kinds and name in frame
    ]
    script = Path(__file__).with_name("mice_defaults.R")
    try:
        return r_seconds(script, folder / "mice.csv", chains, sweeps, *factors, limit=MICE_PATIENCE)
    except subprocess.TimeoutExpired:
        return None


def small_tables(scratch, samples=3):
    """Yield each table's name, our seconds and mice's, as medians over some samples."""
    for name in shared_cases("real_tables").TABLES:
        ours, theirs = [], []
        for number in range(samples):
            study, folder = real_tables.studies(name, number)[1], scratch / name
            folder.mkdir(exist_ok=True)
            study.frame().to_csv(folder / "made.csv", index=False)
            (folder / "spec.yaml").write_text(study.spec.text, "utf-8")
            coordcenter.check(folder / "spec.yaml")
            with on_cores(1):
                start = time.process_time()
                coordcenter.impute(folder / "spec.yaml", workers=1)
                ours.append(time.process_time() - start)
            theirs.append(mice(study, folder, 6, 10))
        yield name, statistics.median(ours), statistics.median(theirs)
