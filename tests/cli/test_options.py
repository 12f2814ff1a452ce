"""`ack` and `shelve` against a real board, with the control socket left out."""

import pytest

from tests.support.alarms import Rig, fault
from tests.support.fleet import HEALTHY
from vidwatch.alarms.requests import obey
from vidwatch.cli import ack, shelve
from vidwatch.cli import options as scope
from vidwatch.cli.main import main
from vidwatch.report.status_json import status_json

FAULTS = fault("freeze", "link", 0), fault("peer_lost", "unknown", 0, None, "tx")


@pytest.mark.parametrize(
    ("command", "flag"), [(["ack"], "acknowledged"), (["shelve", "--for=1h"], "shelved")]
)
@pytest.mark.parametrize(
    ("name", "covered"),
    [("main", {"main"}), ("program", {"main"}), ("tx", {"tx"}), ("rx", {"main", "tx"})],
)
def test_a_name_covers_the_alarms_of_what_it_names(
    monkeypatch, tmp_path, command, flag, name, covered
):
    rig = Rig().play(1, *FAULTS)

    def ask(_state_dir, command, **arguments):
        if command == "status":
            return status_json(HEALTHY)
        request = {"command": command, **arguments}
        return obey(rig.board, request, ["rx", "tx", "program", "main"], rig.now_s, rig.wall)

    for module in (ack, scope, shelve):
        monkeypatch.setattr(module, "ask", ask)
    (tmp_path / "box.yaml").write_text("state_dir: .")
    assert main([*command, name, "-c", str(tmp_path / "box.yaml")]) == 0
    alarms = rig.play(2, *FAULTS).board.alarms
    assert {alarm.subject for alarm in alarms if getattr(alarm, flag)} == covered
