"""The deliberate breaks are too slow to run here, but must not fall behind the code."""

from tests.mutations import MUTATIONS, ROOT


def test_each_break_finds_the_code_that_it_changes():
    stale = [
        one.name
        for one in MUTATIONS
        if one.sound not in (ROOT / "coordcenter" / one.file).read_text("utf-8")
    ]
    assert not stale
