"""The audit trail's bucket moves like any other, while replicas write to it."""

import pytest

from bed.moves import QUICKLY
from bed.trail import keeping, wait_until_stored

pytest_plugins = ["bed.cluster", "bed.moves"]


@pytest.mark.slow
def test_the_trail_has_every_line_after_its_bucket_has_moved(mover, site):
    move = mover()
    assert move.replicas[0].stop() == 0
    replicas = [move.sign_in(site.replica(*QUICKLY, *keeping(move.name))) for _ in range(2)]

    def log_until_done(status):
        assert {each.send("GET", f"/{move.name}/a").status for each in replicas} == {403}
        return status.get("move", {}).get("phase") == "Done"

    wait_until_stored(move.old, move.name, *replicas)
    move.apply(cutover=True)
    move.until(log_until_done)
    before = move.old.keys(move.name)
    log_until_done({})
    wait_until_stored(move.new, move.name, *replicas)
    assert move.old.keys(move.name) == before
