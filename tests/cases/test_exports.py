"""From an export, through `init`, to the one alarm that it holds."""

import numpy as np
import pytest

from tests.cases.exports import EXPORTS
from tests.support.drafting import drafted, replayed


@pytest.mark.parametrize("name", EXPORTS)
def test_the_draft_fits_the_export_and_finds_its_change(tmp_path, name):
    write, family, tests, alarm = EXPORTS[name]
    content = write(np.random.default_rng(0))
    (data := tmp_path / "export").write_bytes(
        content.encode() if isinstance(content, str) else content
    )

    draft, replay = drafted(data), replayed(data)

    assert {key: draft.family.get(key) for key in family} == family, draft.said
    assert {name: each["test"] for name, each in draft.hypotheses.items()} == tests, draft.said
    assert replay.status == 0, replay.said
    assert alarm in replay.raised, replay.raised
    assert len(replay.raised) <= 2, "a draft's budget allows a false alarm in a sample of years"
