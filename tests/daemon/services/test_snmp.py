"""Against net-snmp's own tools."""

import os
import shutil
import socket
import subprocess
from dataclasses import replace
from pathlib import Path

import pytest

from tests.support.fleet import (
    FREEZE,
    FROZEN,
    STREAMING,
    WITH_SOUND,
    change,
    free_port,
    program,
    running,
    wait_for,
)
from tests.support.shared import REPOSITORY
from vidwatch.config.fleet import SnmpSettings
from vidwatch.daemon.services.snmp import BOOTS_FILE, count_boot, default_engine_id
from vidwatch.events import EventType

MIB = REPOSITORY / "config/fleet/VIDWATCH-MIB.txt"
USERS = {"noc": {"auth_password": "sign-sécret", "privacy_password": "hide-secret"}}
V2C = "-v2c -c reading"
V3 = "-v3 -u noc -l authPriv -a SHA-256 -A sign-sécret -x AES -X hide-secret"
BOX_STATE = ".1.3.6.1.4.1.8072.9999.9999.7240.1.1.2.0"


def base_mibs():
    """Debian's net-snmp leaves out the IETF's modules; its erlang-snmp has them."""
    for pattern in ("share/snmp/mibs/**/SNMPv2-SMI*", "lib/erlang/lib/snmp-*/mibs/SNMPv2-SMI*"):
        for found in Path("/usr").glob(pattern):
            return found.parent
    return pytest.skip("needs the IETF's base MIBs, as in Debian's erlang-snmp")


@pytest.fixture
def own_files(tmp_path):
    return os.environ | {
        "SNMPCONFPATH": str(tmp_path),
        "SNMP_PERSISTENT_DIR": str(tmp_path),
        "MIBS": "",
    }


@pytest.fixture
def with_mib():
    return f"-M {base_mibs()}:{MIB.parent} -m VIDWATCH-MIB -Os"


@pytest.fixture
def ask(services, own_files):
    port = free_port(socket.SOCK_DGRAM)
    traps = [{"to": f"127.0.0.1:{free_port(socket.SOCK_DGRAM)}", "community": "trapping"}]
    settings = SnmpSettings(listen=port, community="reading", users=USERS, traps=traps)
    services.configure(None, settings, None)

    def ask(tool, options, *what):
        command = [program(tool), "-t1", "-r60", *options.split(), f"127.0.0.1:{port}", *what]
        done = subprocess.run(command, capture_output=True, text=True, env=own_files)
        return done.stdout + done.stderr

    ask.port = port
    assert "INTEGER: 1" in ask("snmpget", f"{V2C} -t0.2 -r300", BOX_STATE)
    return ask


def test_the_mib_passes_smilint_at_its_strictest():
    done = subprocess.run(
        [program("smilint"), "-c", os.devnull, "-l", "6", MIB],
        capture_output=True,
        text=True,
        env=os.environ | {"SMIPATH": str(base_mibs())},
    )
    assert (done.returncode, done.stdout + done.stderr) == (0, "")


def test_every_event_type_has_its_number_in_the_mib():
    for kind in EventType:
        assert f"{kind.replace('_', '')}({kind.snmp_number})" in MIB.read_text().lower()


def test_both_versions_walk_what_the_mib_describes(box, ask, with_mib):
    box.now = replace(FROZEN, inputs=WITH_SOUND.inputs, links=WITH_SOUND.links)
    wait_for(lambda: "INTEGER: 3" in ask("snmpget", V2C, BOX_STATE))
    for tool, version in (("snmpwalk", V2C), ("snmpbulkwalk", V3)):
        walk = ask(tool, f"{version} {with_mib}", ".1.3")
        assert "Wrong Type" not in walk
        assert "usm" not in walk.lower()
        for line in (
            "vwBoxState.0 = INTEGER: alarm(3)",
            'vwAlarmSeverity."main".freeze.link = INTEGER: critical(3)',
            'vwAlarmShelved."main".freeze.link = INTEGER: false(2)',
            'vwLinkPsnr."main" = INTEGER: 38.21 dB',
            'vwLinkDelay."main" = INTEGER: 480 milliseconds',
            'vwLinkFrames."main" = Counter64: 8800',
            'vwInputDroppedFrames."program" = Counter64: 2',
            'vwInputBudget."program" = INTEGER: 14000 microseconds',
            'vwSoundLoudness."program" = INTEGER: -23.50 LUFS',
            'vwLinkSoundLipSync."main" = INTEGER: -33 milliseconds',
            'vwPeerConnected."tx" = INTEGER: true(1)',
            'vwPairUsing."feed" = STRING: both',
        ):
            assert line in walk


def test_an_unknown_value_has_no_instance(box, ask, with_mib):
    box.now = replace(FROZEN, links={"main": replace(FROZEN.links["main"], psnr_db=None)})
    psnr = 'VIDWATCH-MIB::vwLinkPsnr."main"'
    wait_for(lambda: "No Such Instance" in ask("snmpget", f"{V2C} {with_mib}", psnr))


def test_only_the_right_credentials_read_and_nobody_writes(ask):
    for options in (
        "-v2c -c public",
        "-v2c -c trapping",
        "-v1 -c reading",
        V3.replace("sign-sécret", "wrong-secret"),
        V3.replace("authPriv", "authNoPriv"),
        V3.replace("authPriv", "noAuthNoPriv"),
    ):
        assert "INTEGER" not in ask("snmpget", f"{options} -t0.3 -r0", BOX_STATE)
    assert "notWritable" in ask("snmpset", V3, BOX_STATE, "i", "2")
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        for rubbish in (b"", b"\x30\x82\xff\xff", b"hello" * 2000):
            sender.sendto(rubbish, ("127.0.0.1", ask.port))
    assert "INTEGER: 1" in ask("snmpget", V3, BOX_STATE)


@pytest.mark.parametrize("security", [{"community": "trapping"}, {"user": "noc"}])
def test_traps_follow_an_alarm_through_its_life(services, security, tmp_path, own_files, with_mib):
    port, file, log = free_port(socket.SOCK_DGRAM), tmp_path / "trapd.conf", tmp_path / "traps"
    file.write_text(
        f"createUser -e 0x{default_engine_id('rx').hex()} noc SHA-256 sign-sécret AES hide-secret\n"
        "authUser log noc priv\nauthCommunity log trapping\n"
    )
    receiver = [
        program("snmptrapd"),
        "-f",
        "-n",
        "-X",
        "-C",
        "-c",
        file,
        "-Lf",
        log,
        *with_mib.split(),
    ]
    with running([*receiver, f"udp:127.0.0.1:{port}"], env=own_files):
        wait_for(lambda: log.exists() and "NET-SNMP version" in log.read_text())
        traps = [{"to": f"127.0.0.1:{port}", **security}]
        services.configure(None, SnmpSettings(users=USERS, traps=traps), None)
        services.announce(change("raised"))
        services.announce(change("updated", replace(FREEZE, acknowledged=True)))
        services.announce(change("updated", replace(FREEZE, shelved=True)))
        services.announce(change("updated"))
        services.announce(change("cleared"))
        wait_for(lambda: log.read_text().count("cleared(1)") == 2)
    cold_start, *alarms = [line for line in log.read_text().splitlines() if "vwBoxName" in line]
    assert "1.1.5.1" in cold_start
    assert ["vwAlarmRaised" in trap for trap in alarms] == [True, False, True, False]
    assert 'vwAlarmSince."main".freeze.link = STRING: 2027-01-05T12:00:03.120Z' in alarms[0]


def test_a_port_in_use_is_a_problem(services):
    with socket.socket(type=socket.SOCK_DGRAM) as other:
        other.bind(("127.0.0.1", 0))
        settings = SnmpSettings(listen=other.getsockname()[1], community="reading")
        services.configure(None, settings, None)
        assert wait_for(lambda: services.problems)[0].endswith("Address already in use")


def test_boots_count_on_from_the_stored_sample_and_survive_damage(tmp_path):
    shutil.copy(REPOSITORY / "tests/fixtures/snmp-v1.json", tmp_path / BOOTS_FILE)
    assert [count_boot(tmp_path), count_boot(tmp_path)] == [42, 43]
    for damaged in ("", "[]", "[" * 100_000, '{"boots": Infinity}'):
        (tmp_path / BOOTS_FILE).write_text(damaged)
        assert count_boot(tmp_path) == 1


def test_a_streams_counts_are_in_their_own_columns(box, ask, with_mib):
    box.now = STREAMING
    walk = wait_for(
        lambda: "4101" in (text := ask("snmpwalk", f"{V2C} {with_mib}", ".1.3")) and text
    )
    assert "Wrong Type" not in walk and "vwStreamRtp" not in walk
    for name, count in (("ContinuityErrors", 7), ("CrcErrors", 1), ("Overruns", 2)):
        assert f'vwStream{name}."feed" = Counter64: {count}' in walk
