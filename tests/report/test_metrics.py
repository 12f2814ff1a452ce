import subprocess
from dataclasses import replace

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.support.fleet import FREEZE, FROZEN, STREAMING, WITH_SOUND, program
from vidwatch.report.hardware import Hardware
from vidwatch.report.metrics import metrics_text
from vidwatch.status import LinkStatus

HOT = Hardware(81.5, throttled=True, under_voltage=False)


def samples(status, name):
    families = text_string_to_metric_families(metrics_text(status, HOT).decode())
    return [(s.labels, s.value) for family in families for s in family.samples if s.name == name]


@pytest.mark.parametrize("status", [FROZEN, STREAMING, WITH_SOUND])
def test_promtool_finds_nothing_wrong(status):
    command = [program("promtool"), "check", "metrics"]
    done = subprocess.run(command, input=metrics_text(status, HOT), capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")


def test_values_are_in_base_units():
    assert samples(FROZEN, "vidwatch_input_budget_seconds")[0][1] == 0.014
    assert samples(FROZEN, "vidwatch_link_side_channel_bytes_per_second")[0][1] == 12130
    assert samples(FROZEN, "vidwatch_board_temperature_celsius") == [({"box": "rx"}, 81.5)]


def test_an_unknown_value_has_no_sample_and_names_stay_text():
    name = 'a"b\\c\nZürich'
    status = replace(FROZEN, links={name: LinkStatus()})
    assert samples(status, "vidwatch_link_psnr_decibels") == []
    assert samples(status, "vidwatch_link_locked") == [({"box": "rx", "link": name}, 0)]


def test_each_alarm_is_one_series_unless_it_is_shelved():
    alarms = (FREEZE, replace(FREEZE, latched=True), replace(FREEZE, subject="x", shelved=True))
    [(labels, _)] = samples(replace(FROZEN, alarms=alarms), "vidwatch_alarm")
    assert (labels["subject"], labels["severity"]) == ("main", "alarm")


def test_a_streams_counts_are_those_that_its_carrier_has():
    labels = {"box": "rx", "input": "feed"}
    assert samples(STREAMING, "vidwatch_stream_continuity_errors_total") == [(labels, 7)]
    assert samples(STREAMING, "vidwatch_stream_bytes_per_second") == [(labels, 1e6)]
    assert samples(STREAMING, "vidwatch_stream_rtp_lost_packets_total") == []


def test_sound_has_its_levels_loudness_and_lip_sync():
    levels = samples(WITH_SOUND, "vidwatch_audio_level_dbfs")
    assert {labels["channel"]: value for labels, value in levels} == {"left": -18, "right": -75}
    assert samples(WITH_SOUND, "vidwatch_audio_loudness_lufs")[0][1] == -23.5
    assert samples(WITH_SOUND, "vidwatch_link_lip_sync_seconds")[0][1] == -0.033
    assert samples(WITH_SOUND, "vidwatch_pair_audio_compared") == [
        ({"box": "rx", "pair": "feed"}, 0)
    ]
