"""The stored format: manifest, atomic publishing, opening, verifying and comparing."""

from coordcenter.records import sha256
from coordcenter.release.bundling import bundle, bundle_name, exposure
from coordcenter.release.comparing import diff, snapshot_of
from coordcenter.release.difference import Difference
from coordcenter.release.history import (
    HistoryEntry,
    check_version,
    history,
    history_text,
    lasting_designated,
    list_releases,
    next_version,
    release_folders,
    what_changed,
    withdraw,
)
from coordcenter.release.layout import (
    ANSWERS,
    RESTRICTED,
    SCENARIOS,
    SPEC,
    STACKING,
    WHOLE_SPEC,
    Stacking,
    data_file,
)
from coordcenter.release.manifest import (
    Encodings,
    FindingCount,
    Handover,
    Manifest,
    Placement,
    StoredDonors,
    StoredInput,
    VersionChange,
    XportFile,
)
from coordcenter.release.opening import Release, open_release
from coordcenter.release.planned_results import CompleteCaseTerm, PlannedResult, PlannedTerm
from coordcenter.release.provenance import data_digest, software, software_changes
from coordcenter.release.publishing import Staging, refuse_if_published, staging_area
from coordcenter.release.verification.approvers import last_signers
from coordcenter.release.verification.invariants import broken_invariants
from coordcenter.release.verification.step import VerificationStep
from coordcenter.release.verification.verifying import Verification, verify
from coordcenter.release.writing import check_stackable, reason_label, write_data

__all__ = [
    "ANSWERS",
    "RESTRICTED",
    "SCENARIOS",
    "SPEC",
    "STACKING",
    "WHOLE_SPEC",
    "CompleteCaseTerm",
    "Difference",
    "Encodings",
    "FindingCount",
    "Handover",
    "HistoryEntry",
    "Manifest",
    "Placement",
    "PlannedResult",
    "PlannedTerm",
    "Release",
    "Stacking",
    "Staging",
    "StoredDonors",
    "StoredInput",
    "Verification",
    "VerificationStep",
    "VersionChange",
    "XportFile",
    "broken_invariants",
    "bundle",
    "bundle_name",
    "check_stackable",
    "check_version",
    "data_digest",
    "data_file",
    "diff",
    "exposure",
    "history",
    "history_text",
    "last_signers",
    "lasting_designated",
    "list_releases",
    "next_version",
    "open_release",
    "reason_label",
    "refuse_if_published",
    "release_folders",
    "sha256",
    "snapshot_of",
    "software",
    "software_changes",
    "staging_area",
    "verify",
    "what_changed",
    "withdraw",
    "write_data",
]
