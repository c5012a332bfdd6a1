"""Define `audit`, `evaluate` and `approve`."""

import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from coordcenter.cli.builds import SchedulerOption, WorkersOption
from coordcenter.cli.studies import SpecArgument, load_study, log
from coordcenter.cli.terminal import JsonFlag, print_json, progress_bars
from coordcenter.imputation.kernels import clock_without_loading
from coordcenter.progress import duration
from coordcenter.study.validation.expectations import second_process

app = typer.Typer()


@app.command()
def audit(
    spec: SpecArgument,
    full: Annotated[
        bool, typer.Option("--full", help="Describe each wave and group apart.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Show the imputation plan in plain words, with statistical warnings."""
    began = clock_without_loading()
    second_process.start()
    from coordcenter.audit.auditing import audit as run
    from coordcenter.release.approvals.store import approval_status

    loaded = load_study(spec, "audited")
    with progress_bars() as progress:
        result = run(loaded, progress=progress)
    approval = approval_status(result.spec)
    audit_seconds = clock_without_loading() - began
    seconds = round(audit_seconds + result.seconds_to_build) if result.ok else None
    if as_json:
        print_json({**result.to_json(), "approval": approval.to_json(), "build_seconds": seconds})
    else:
        estimate = (
            f"A build should take about {duration(seconds)} on this machine.\n" if seconds else ""
        )
        print(f"{result.text(full)}\n\n{estimate}{approval}")
    raise typer.Exit(0 if result.ok else 1)


@app.command()
def evaluate(
    spec: SpecArgument,
    other: Annotated[
        Path | None, typer.Argument(metavar="[OTHER]", help="A second spec, to compare with.")
    ] = None,
    replicates: Annotated[
        int, typer.Option(min=2, metavar="N", help="How many times values are hidden.")
    ] = 100,
    analysis: Annotated[
        str | None, typer.Option(metavar="NAME", help="One planned analysis, or any formula.")
    ] = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Hide known values, impute them, and report bias and coverage."""
    from coordcenter.audit.evaluation.evaluating import evaluate as run

    loaded, second = load_study(spec, "evaluated"), load_study(other) if other else None
    with progress_bars() as progress:
        result = run(
            loaded, other=second, replicates=replicates, analysis=analysis,
            workers=workers, scheduler=scheduler, progress=progress,
        )  # fmt: skip
    print_json(result.to_json()) if as_json else print(result)


@app.command()
def approve(
    spec: SpecArgument,
    by: Annotated[str, typer.Option(metavar="NAME", help="Who approves.")],
    key: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Sign with this private SSH Ed25519 key.")
    ] = None,
    outgoing: Annotated[
        bool, typer.Option("--outgoing", help="Sign as a member whom this spec no longer lists.")
    ] = False,
    retract: Annotated[
        bool, typer.Option("--retract", help="Take this member's approval back.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Record an approval of this exact spec, or of a sharing plan."""
    from coordcenter.deliveries.store.location import at_command_line, open_store
    from coordcenter.deliveries.store.objections import settle_by_approval
    from coordcenter.release.approvals import names, store
    from coordcenter.sharing.plan import is_sharing_plan, load_plan
    from coordcenter.spec import load_spec

    study = None if is_sharing_plan(spec) else load_spec(spec)
    loaded = study or load_plan(spec)
    if retract:
        store.retract(loaded, by)
        if study:
            log(study, "approval_retracted", name=by, digest=study.digest)
        left = store.approval_status(loaded)
        text = f"{by}'s approval is taken back. Releases that have it keep it.\n{left}"
        print_json({"ok": True, **left.to_json()}) if as_json else print(text)
        return
    try:
        passphrase = os.environ.get("COORDCENTER_KEY_PASSPHRASE")
        record = store.approve(loaded, by, key, passphrase, outgoing)
    except store.PassphraseNeeded:
        if not sys.stdin.isatty():
            raise
        passphrase = typer.prompt(f"Passphrase for {key}", hide_input=True, err=True)
        record = store.approve(loaded, by, key, passphrase, outgoing)
    if study:
        log(study, "approved", name=record.by, digest=study.digest, signed=bool(record.key))
    if study and (portal := open_store(study)):
        settle_by_approval(portal.database, record.by, at_command_line(None))
    status, path = store.approval_status(loaded), store.approval_file(loaded, record)
    if as_json:
        print_json(
            {"ok": True, "path": str(path), "approval": record.to_json(), **status.to_json()}
        )
    else:
        who = names.approver(record.by, record.key, None)
        subject = study.study if study else "the sharing plan"
        print(f"{who} approved {subject} on {record.at[:10]}, digest {loaded.digest}.")
        quorum = status if study else "A deposit counts its approvals by the study's own quorum."
        print(f"{quorum}\nThe record is {path}")
