"""Synthetic studies that grow in one direction at a time."""

import itertools
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Size:
    people: int = 1000
    variables: int = 6
    waves: int = 1
    sites: int = 5
    levels: int = 4
    corrections: int = 0
    rules: int = 0
    shared_codes: int = 0
    """Thirty nominal variables share a list of so many codes."""


STEPS = {
    "people": Size(people=5000),
    "variables": Size(variables=10),
    "waves": Size(variables=3, waves=2),
    "sites": Size(sites=50),
    "levels": Size(levels=40),
    "shared_codes": Size(shared_codes=900),
    "corrections": Size(people=5000, corrections=2500),
    "rules": Size(variables=4, rules=20),
}
"""Each is measured at this size, and with ten times as many of what its key names."""


def tenfold(name):
    return replace(STEPS[name], **{name: 10 * getattr(STEPS[name], name)})


def write(size, folder):
    """Write a file for each site, and return the spec's path."""
    rng, count = np.random.default_rng(5), size.people
    folder.mkdir(parents=True, exist_ok=True)
    trait, names = rng.normal(size=count), [f"x{k}" for k in range(size.variables)]
    table = {"id": np.arange(count), "age": (50 + 5 * trait).round()}
    table["kind"] = rng.integers(size.levels, size=count)
    waves = [f"_{wave + 1}" for wave in range(size.waves)] if size.waves > 1 else [""]
    for name, wave in itertools.product(names, waves):
        values = (trait + rng.normal(size=count)).round(2)
        table[name + wave] = np.where(rng.random(count) < 0.2, np.nan, values)
    table["kind"] = np.where(rng.random(count) < 0.1, np.nan, table["kind"])
    coded = [f"code{k}" for k in range(30 if size.shared_codes else 0)]
    for name in coded:
        table[name] = rng.integers(size.shared_codes, size=count)
    sites = table["id"] % size.sites
    for site, rows in pd.DataFrame(table).groupby(sites):
        rows.to_csv(folder / f"s{site}.csv", index=False)

    lines = ["format: 2", "study: growth", "seed: 1", "id: id", "release: {formats: [parquet]}"]
    lines += [f"waves: {list(range(1, size.waves + 1))}"] if size.waves > 1 else []
    lines += ["sources:", *(f"  - {{path: s{k}.csv, site: S{k}}}" for k in range(size.sites))]
    if coded:
        labels = ", ".join(f"{code}: c{code}" for code in range(size.shared_codes))
        lines += ["level_sets:", f"  codes: &codes {{{labels}}}"]
    lines += ["variables:", "  age: {type: continuous}", "  kind: {type: nominal}"]
    lines += [f"  {name}: {{type: continuous, by_wave: {size.waves > 1}}}" for name in names]
    lines += [f"  {name}: {{type: nominal, levels: *codes}}" for name in coded]
    lines += [f"imputation: {{variables: [kind, {', '.join(names)}]}}"]
    if size.rules:
        pairs = itertools.islice(itertools.cycle(itertools.permutations(names, 2)), size.rules)
        rules = (f"    r{k}: {a} <= {b} + {20 + k}" for k, (a, b) in enumerate(pairs))
        lines += ["checks:", "  rules:", *rules]
    if size.corrections:
        cells = itertools.islice(itertools.product(names, range(count)), size.corrections)
        lines += ["corrections:"] + [
            f"  - {{site: S{sites[k]}, id: {k}, variable: {name}, value: {k % 97 / 50:.2f}1, "
            "reason: Read again}"
            for name, k in cells
        ]
    (folder / "spec.yaml").write_text("\n".join([*lines, ""]))
    return folder / "spec.yaml"
