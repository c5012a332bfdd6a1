"""Intake and validation, from a spec to its findings."""

import os
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from coordcenter.errors import DataError, SpecError
from coordcenter.expectations import is_starting
from coordcenter.intake import Finding, Input, Intake, Study, file_names, natural, take_in
from coordcenter.json_values import plain
from coordcenter.progress import Progress, silent
from coordcenter.queries import (
    Answer,
    Query,
    answers_file,
    cells_to_empty,
    query_of,
    read_answers,
    settle_findings,
)
from coordcenter.spec import SITE, Correction, Name, Spec, ancestors, load_spec
from coordcenter.store import open_store
from coordcenter.text import counted
from coordcenter.validation.changes import DataChange
from coordcenter.validation.declarations import doubtful_declarations
from coordcenter.validation.runner import unexpected
from coordcenter.validation.sites import compare_sites
from coordcenter.validation.suite import Expectation, make_suite
from coordcenter.validation.summary import in_order, summarise
from coordcenter.validation.survey_design import design_faults, without_replicates

Meanwhile = Callable[[Study], None] | None


@dataclass(frozen=True, repr=False)
class CheckResult:
    """What `check` found."""

    spec: Spec
    findings: tuple[Finding, ...]
    """By site, file and check."""
    study: Study | None
    """The validated data; None if there is an error."""
    inputs: tuple[Input, ...]
    sites: tuple[str, ...] = ()
    """The sites that were checked."""
    people: dict[str | None, int] = field(default_factory=dict)
    """How many are in the study, by site."""
    as_read: Study | None = None
    """The data, whether or not they have errors."""
    answers: Mapping[str, Answer] = field(default_factory=dict)
    """The latest answer to each query."""
    closed: tuple[Finding, ...] = ()
    """The findings that an accepted answer has closed. They are not among `findings`."""
    changes: tuple[DataChange, ...] = ()
    """Since the last release and the delivery before, where those were looked up."""

    @property
    def queries(self) -> list[Query]:
        return [query_of(self.spec, own, self.answers) for own in (*self.findings, *self.closed)]

    @cached_property
    def errors(self) -> tuple[Finding, ...]:
        return tuple(finding for finding in self.findings if finding.severity == "error")

    @cached_property
    def warnings(self) -> tuple[Finding, ...]:
        return tuple(finding for finding in self.findings if finding.severity == "warning")

    @property
    def ok(self) -> bool:
        return not self.errors

    @property
    def verdict(self) -> str:
        """The outcome in one sentence."""
        people = sum(self.people.values())
        scope = f"{people:,} {'person' if people == 1 else 'people'}"
        if self.sites:
            scope += f" at {counted(len(self.sites), 'site')}"
        tally = f"{counted(len(self.errors), 'error')}, {counted(len(self.warnings), 'warning')}"
        tally += f", {counted(len(self.closed), 'closed query', 'closed queries')}" * bool(
            self.closed
        )
        return (
            f"{self.spec.study} {'passed' if self.ok else 'failed'} its checks: {scope}; {tally}."
        )

    def __repr__(self) -> str:
        return f"<CheckResult: {self.verdict}>"

    def overview(self) -> dict[str, Any]:
        """`to_json` without the findings, so it names no participant."""
        return {
            "ok": self.ok,
            "study": self.spec.study,
            "people": sum(self.people.values()),
            "sites": list(self.sites),
            "error_count": len(self.errors),
            "warning_count": len(self.warnings),
            "closed_count": len(self.closed),
            "changes": plain(self.changes),
        }

    def to_json(self) -> dict[str, Any]:
        return self.overview() | {"findings": [finding.to_json() for finding in self.findings]}

    def raise_on_errors(self) -> None:
        if not self.ok:
            raise DataError(f"{self.verdict}\n\n{summarise(self.errors)}")


def check(
    spec: Spec | str | os.PathLike[str], *, site: str | None = None, progress: Progress = silent
) -> CheckResult:
    """Read the sites' files, or one site's, and validate them against the spec.

    If the study has a portal, its newest deliveries are read. What is wrong with the data is in
    the result. Only a wrong spec or site raises an error.
    """
    return check_alongside(None, spec, site, progress)


def check_alongside(
    meanwhile: Meanwhile,
    spec: Spec | str | os.PathLike[str],
    site: str | None,
    progress: Progress,
) -> CheckResult:
    """`check`. Where it would wait for great-expectations, it calls `meanwhile` with the data as
    read, which may yet prove wrong."""
    spec = spec if isinstance(spec, Spec) else load_spec(Path(spec))
    if not spec.is_relocated and (store := open_store(spec)):
        spec = store.newest(spec)
    site = None if site is None else str(site)
    return validate(spec, read_answers(answers_file(spec)).latest, site, progress, meanwhile)


def validate(
    spec: Spec,
    answers: Mapping[str, Answer],
    site: str | None,
    progress: Progress,
    meanwhile: Meanwhile = None,
) -> CheckResult:
    """`check`, of exactly this spec's files and with these answers."""
    if spec.withheld:
        raise SpecError(
            f"{spec.path} is a copy without the study's corrections, so it would give other data. "
            "Use the center's own spec, which a release keeps as restricted/spec.yaml."
        )
    emptied: list[Correction] = []
    settled: list[Finding] = []
    while True:
        intake = _find(spec, site, emptied, progress, meanwhile)
        standing, closed = settle_findings(spec, intake.findings, answers)
        if not (more := [c for c in cells_to_empty(spec, closed, answers) if c not in emptied]):
            break
        # Once those cells are empty, their findings are not made again.
        settled += [own for own in closed if cells_to_empty(spec, [own], answers)]
        emptied += more
    # Should a cell have escaped, its error must stand.
    standing += [own for own in closed if cells_to_empty(spec, [own], answers)]
    study = intake.study
    ok = not any(finding.severity == "error" for finding in standing)
    return CheckResult(
        study.spec if study else spec, in_order(standing), study if ok else None, intake.inputs,
        tuple(sorted(intake.sites, key=natural)),
        dict(Counter(_sites(study).tolist())) if study is not None else {},
        study, answers, in_order([*settled, *closed]),
    )  # fmt: skip


def _find(
    spec: Spec,
    site: str | None,
    emptied: list[Correction],
    progress: Progress,
    meanwhile: Meanwhile,
) -> Intake:
    intake = take_in(spec, site=site, emptied=emptied, progress=progress)
    if (study := intake.study) is not None:
        suite = make_suite(study.spec)
        sound = all(finding.severity != "error" for finding in intake.findings)
        if meanwhile and suite and sound and is_starting():
            meanwhile(study)
        for done, expectation in enumerate(suite):
            progress("Validating", done, len(suite) + 1)
            _run(expectation, study, intake)
        _compare(study, intake)
        _warn_of_coded_skips(study, intake)
        for code, variable, message in doubtful_declarations(study) if site is None else ():
            intake.findings.add(code, message, file=spec.path.name, variable=variable)
        _check_design(study, intake, whole=site is None)
        progress("Validating", 1, 1)
    return intake


def _check_design(study: Study, intake: Intake, whole: bool) -> None:
    if names := study.spec.replicate_weights:
        rows = np.flatnonzero(without_replicates(study))
        who = _sites(study)[rows], _files(study, intake, names[0], rows), study.ids[rows]
        message = "This person has a weight, but not every replicate weight."
        intake.findings.add_each("replicate_missing", None, *who, lambda _: message)
    for name, fault in design_faults(study) if whole else ():
        intake.findings.add("design_unusable", fault, file=study.spec.path.name, variable=name)


def _sites(study: Study) -> np.ndarray:
    return study.cells[SITE].values if SITE in study.cells else np.full(len(study), None)


def _files(study: Study, intake: Intake, column: str, rows: np.ndarray | slice) -> np.ndarray:
    """The file that each cell came from; for a derived one, that of its first input."""
    inputs = ancestors(study.spec.scope, Name(column))
    origin = intake.origins.get(column)
    if origin is None:
        first = next((own for name, own in intake.origins.items() if name in inputs), None)
        origin = next(iter(intake.origins.values())) if first is None else first
    return file_names(study.spec)[origin[rows]]


def _run(expectation: Expectation, study: Study, intake: Intake) -> None:
    places = range(len(expectation.columns))
    values = np.concatenate([expectation.subject(study, at) for at in places], dtype=float)
    failed = unexpected(*expectation.test, values).reshape(len(places), len(study))
    for at, column in enumerate(expectation.columns):
        if len(rows := np.flatnonzero(failed[at])):
            intake.findings.add_each(
                expectation.code,
                column or None,
                _sites(study)[rows],
                _files(study, intake, column, rows),
                study.ids[rows],
                partial(_message, expectation, study, at, rows),
                expectation.severity,
                partial(_outlier, study, column, rows) if expectation.of_value else lambda _: None,
            )


def _message(expectation: Expectation, study: Study, at: int, rows: np.ndarray, which: int) -> str:
    return expectation.message(study, at, rows[which])


def _outlier(study: Study, column: str, rows: np.ndarray, which: int) -> str | None:
    """None for a value that nobody can confirm."""
    value = float(study.cells[column].values[rows[which]])
    return None if value < 0 and study.spec.columns[column].type == "count" else repr(value)


def _compare(study: Study, intake: Intake) -> None:
    for code, rows, column, variable, message, value in compare_sites(study):
        files = Counter(filter(None, _files(study, intake, column, rows))).most_common(1)
        site, file = _sites(study)[rows.start], files[0][0] if files else None
        intake.findings.add(code, message, site=site, file=file, variable=variable, value=value)
    copied = {(own.site, own.file) for own in intake.findings if own.code == "site_copied"}
    intake.findings[:] = (
        own
        for own in intake.findings
        if own.code != "source_copied" or (own.site, own.file) not in copied
    )


def _warn_of_coded_skips(study: Study, intake: Intake) -> None:
    """A code for "not applicable" or "died" closes no gate, so the cell counts as missing."""
    for reason in sorted(
        {"coded_not_applicable", "coded_died", "inapplicable"} & set(study.reason_names)
    ):
        for column in sorted(study.spec.agreed & intake.origins.keys()):
            rows = np.flatnonzero(study.reasons[column] == study.reason_names.index(reason))
            places = zip(_sites(study)[rows], _files(study, intake, column, rows), strict=True)
            for (site, file), count in Counter(places).items():
                message = (
                    f"The spec expects an answer in {counted(count, 'cell')} marked as "
                    f"'{reason.removeprefix('coded_').replace('_', ' ')}'."
                )
                intake.findings.add(
                    "imputed_not_applicable", message, site=site, file=file, variable=column
                )
