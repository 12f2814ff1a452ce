import contextlib
import re
import socket
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from zmq.utils import z85

from vidwatch.cli.main import main
from vidwatch.config.loader import load
from vidwatch.config.location import DEFAULT_STATE_DIR, find_state_dir
from vidwatch.config.peers import valid_key
from vidwatch.errors import InputError

ROOT = Path(__file__).parents[2]
KEY = "rq:rM>}U?@Lns47E1%kR.o@n%FcmmsL/@{H8]y#7"
LONE = "name: rx\ninputs:\n  program: {device: /dev/video0}\n"
CLEAN = f"""\
name: Zürich-1
state_dir: state   # beside the file
inputs:
  program:
    file: clips/night.mp4
    loop: true
peers:
  tx: {{address: "192.0.2.10:7240", key: "{KEY}"}}
links:
  main: {{from: tx/program, to: program}}
alarms:
  expected:
    - {{from: "22:30", to: "06:00", days: [sat]}}
"""


@pytest.fixture
def file(tmp_path):
    return tmp_path / "box.yaml"


def read(file, content):
    file.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load(file)


def mistakes(file, content):
    with pytest.raises(InputError) as refusal:
        read(file, content)
    lines = str(refusal.value).splitlines()
    return [line.removeprefix(f"{file}:") for line in lines[1:] or lines]


@pytest.mark.parametrize("example", sorted(ROOT.glob("config/*.yaml")), ids=lambda file: file.stem)
def test_the_examples_are_valid_and_check_opens_no_socket(example, monkeypatch, capsys):
    monkeypatch.setattr(socket.socket, "__init__", None)
    monkeypatch.setattr("zmq.Context.__init__", None)
    assert main(["check", "-c", str(example)]) == 0
    assert "is valid" in capsys.readouterr().out


def test_a_version_1_file_with_every_key_is_still_read():
    settings = load(ROOT / "tests" / "fixtures" / "box-v1.yaml")
    assert (settings.links["main"].max_delay_s, len(settings.outputs)) == (30, 4)


def test_paths_are_relative_to_the_file(file):
    settings = read(file, CLEAN)
    assert settings.state_dir == file.parent / "state" == find_state_dir(file)
    assert settings.inputs["program"].file == file.parent / "clips" / "night.mp4"


@pytest.mark.parametrize(
    "saved",
    [
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        "\ufeff" + CLEAN,
        CLEAN.encode("utf-16"),
        "%YAML 1.1\n---\n" + CLEAN + "...\n",
        CLEAN.rstrip(),
        CLEAN.replace("\n", " \t\n\t\n"),
        CLEAN.replace(": ", ":\t").replace("   #", "\t#"),
        CLEAN.replace("  ", "\u00a0\u00a0"),
        CLEAN.replace("ü", "u\u0308"),
        CLEAN.replace("true", "on"),
        CLEAN.replace("true", "Yes"),
        CLEAN.replace('"22:30"', "22:30").replace('"06:00"', "06:00"),
        CLEAN.replace("[sat]", "sat"),
        CLEAN.replace(":7240", ""),
        CLEAN.replace("{from: tx/program, ", "{<<: &usual {from: tx/program}, "),
        CLEAN + "version: 1\noutputs:\n#  - {led: ACT}\nhttp:\n",
    ],
)
def test_yaml_as_people_save_it_reads_like_a_clean_file(file, saved):
    assert read(file, saved) == read(file, CLEAN)


def test_a_scalar_is_what_its_key_expects(file):
    text = "name: off\ninputs:\n  010: {pattern: 64x64p25}\n  1.10: {camera: 010}\n"
    text += "links:\n  no: {from: 010, to: 1.10, max_delay_s: 1e1}\n"
    settings = read(file, text + "mqtt: {broker: localhost, username: true, password: 0123}\n")
    assert (settings.name, settings.inputs["1.10"].camera) == ("off", 10)
    assert (str(settings.links["no"].upstream), settings.links["no"].max_delay_s) == ("010", 10)
    assert (settings.mqtt.username, settings.mqtt.password.get_secret_value()) == ("true", "0123")


def test_all_mistakes_are_listed_with_line_key_and_remedy(file):
    text = """\
name: my box
inputs:
  program: {device: /dev/video0}
  program: {device: /dev/video1}
peers:
  tx: {address: "192.0.2.10:7240"}
links:
  main: {from: tc/program, to: programme}
  spare: {form: tx/program, to: program}
alarms:
  freeze:
    raise_afer_s: 3
  dead_air_s: true
outputs:
  - {gpio: 17, types: [frieze], subjects: [mian]}
"""
    found = mistakes(file, text)
    expected = [
        "1: name: found 'my box'; expected one word",
        "4: inputs.program: repeats line 3",
        "6: peers.tx.key: missing, and 192.0.2.10:7240 is not loopback",
        "8: links.main.from: no peer is named tc; expected one of tx",
        "8: links.main.to: this box has no input named programme; did you mean program?",
        "9: links.spare.form: unknown key; did you mean from?",
        "12: alarms.freeze.raise_afer_s: unknown key; did you mean raise_after_s?",
        "13: alarms.dead_air_s: found true; expected seconds",
        "15: outputs[0].types[0]: found frieze; expected freeze, picture_loss",
        "15: outputs[0].subjects: nothing is named mian; did you mean main?",
    ]
    assert [line[: len(start)] for line, start in zip(found, expected, strict=True)] == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "1: inputs: nothing to watch"),
        ("- a list", "1: expected keys and values"),
        (LONE[9:], "1: name: missing; expected this box's name"),
        (LONE + "version: 2", "4: version: found 2; expected 1"),
        (LONE + "  a/b: {camera: 0}", "4: inputs.a/b: not a usable name"),
        (LONE + "  =cmd: {camera: 0}", "4: inputs.=cmd: not a usable name"),
        (LONE + "  two: /dev/video1", "4: inputs.two: found /dev/video1; expected keys and"),
        (LONE + "  two: {camera:0}", "4: inputs.two.camera: expected a space after the colon"),
        (LONE + "\ttwo: {camera: 0}", "4: indented with a tab"),
        (LONE + "  two: {camera: 0\nhttp: 80", "4: a { or [ opens here"),
        (LONE + 'http: "80\nlisten: 81', "4: a quote opens here"),
        (LONE + "listen: *:7240", "4: listen: a value that starts with * needs quotes"),
        (LONE + "listen: 70000", "4: listen: found 70000; expected a port"),
        (LONE + "listen: 7240\nhttp: 7240", "5: http: listen has port 7240 too"),
        (LONE + "state_dir: ''", "4: state_dir: found nothing; expected a folder"),
        (LONE + "frame_budget: {ms: .nan}", "4: frame_budget.ms: found .nan"),
        (LONE + "frame_budget: {ms: 1e999}", "4: frame_budget.ms: found 1e999"),
        (LONE + "frame_budget: {share: 0,5}", "4: frame_budget.5: unknown key"),
        (LONE + "alarms:\n  outputs: []", "5: alarms.outputs: unknown key here; at the top"),
        (f"```yaml\n{LONE}```", "1: ``` is Markdown"),
        (LONE + "---\nname: tx", "5: a second document"),
        (LONE + "x: !!python/name:os.system", "4: x: a value that starts with ! needs quotes"),
        (LONE.encode() + "# Zürich".encode("latin-1"), "4: not UTF-8"),
        (LONE + "\0", "4: found the control character U+0000"),
        (LONE + "peers: {tx: {}}", "4: peers.tx: cannot be reached"),
        (LONE + "listen: 0.0.0.0:7240\npeers: {tx: }", "5: peers.tx.key: missing, and 0.0.0.0"),
        (LONE + f"listen: 1\npeers: {{a: {{key: '{KEY}'}}, b: }}", "5: peers.b.key: missing"),
        (LONE + f"listen: 1\npeers: {{a: &k {{key: '{KEY}'}}, b: *k}}", "5: peers.b.key: the same"),
        (LONE + f"listen: 1\npeers:\n  a: {{key: {KEY}}}", "6: put the key in quotes"),
        (LONE + f"listen: 1\npeers: {{a: {{key: '{'#' * 40}'}}}}", "5: peers.a.key: found 40"),
        (LONE + "peers: {a: {address: 192.0.2.300}}", "4: peers.a.address: found 192.0.2.300"),
        (LONE + "links: {m: {from: program, to: program}}", "4: links.m.to: the same input"),
        (LONE + "links: {m: {from: rx/program, to: a}}", "4: links.m.from: rx is this box"),
        (LONE + "pairs: {p: {a: program, b: spare}}", "4: pairs.p.b: this box has no input"),
    ],
)
def test_a_mistake_is_named(file, text, message):
    found = mistakes(file, text)
    assert any(line.startswith(message) for line in found), found


@pytest.mark.parametrize(
    "text",
    [
        "snmp: {listen: 1161, users: {noc: {auth_password: hunter2, privacy_password: hunter2}}}",
        "snmp: {listen: 1161, community: [hunter2]}",
        "snmp: {listen: 1161, community: abc,hunter2}",
        "snmp: hunter2",
        "mqtt: {broker: 'mqtt://noc:hunter2@localhost'}",
        "mqtt: {broker: localhost, pasword: hunter2}",
        "mqtt: {broker: localhost, password:hunter2}",
        "mqtt:\n  password: *hunter2",
        "mqtt:\n  password: !hunter2",
        "mqtt:\n  password: 'hunter2",
        "mqtt:\n  password: @hunter2",
        "password: hunter2",
        "listen: 1\npeers: {tx: {key: hunter2}}",
    ],
)
def test_no_secret_is_repeated_in_an_error(file, text):
    assert "hunter2" not in "".join(mistakes(file, LONE + text))


@pytest.mark.parametrize(
    "text",
    [
        "#" * 200_000,
        "x: " + "[" * 50_000,
        "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}]\n" for n in range(99)),
        "a0: &a0 [x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(9)),
        "peers:\n" + "".join(f"  p{n}: {{}}\n" for n in range(129)),
        "peers: {a: {address: localhost}}\nlinks:\n"
        + "".join(f"  to{n}: {{from: program, to: a/in{n}}}\n" for n in range(20)),
    ],
    ids=["size", "nesting", "nested aliases", "multiplying aliases", "peers", "links on a peer"],
)
def test_past_a_limit_comes_one_refusal(file, text):
    (message,) = mistakes(file, LONE + text)
    assert "limit" in message


def test_a_flood_of_mistakes_is_cut_short(file):
    found = mistakes(file, LONE + "".join(f"key{n}: 1\n" for n in range(1000)))
    assert len(found) <= 101


@pytest.mark.parametrize("name", ["missing.yaml", "."])
def test_an_unreadable_file_is_one_line(tmp_path, name):
    with pytest.raises(InputError, match=r"^cannot read [^\n]*$"):
        load(tmp_path / name)


def test_state_dir_is_found_in_a_file_that_is_broken_elsewhere(file):
    file.write_text('name: [\n\tinputs: \'\nstate_dir: "my state"  # here\n')
    assert find_state_dir(file) == file.parent / "my state"
    file.write_bytes(b"# Z\xfcrich\nstate_dir: here\n\0")
    assert find_state_dir(file) == file.parent / "here"
    file.write_text("name: [\n")
    assert find_state_dir(file) == DEFAULT_STATE_DIR
    for text in ("name: rx\nstate_dir: [\n", "state-dir: here", "state_dir: ~"):
        file.write_text(text)
        with pytest.raises(InputError):
            find_state_dir(file)


@given(st.data())
def test_any_edit_gives_settings_or_an_input_error(tmp_path_factory, data):
    words = re.split(r"(\W)", CLEAN)
    pieces = st.sampled_from([*words, "[", "*a", "&a ", "? ", "<<", "|", "~", "-1", "%", "\\"])
    for _ in range(data.draw(st.integers(1, 4))):
        words[data.draw(st.integers(0, len(words) - 1))] = data.draw(pieces)
    with contextlib.suppress(InputError):
        assert read(tmp_path_factory.getbasetemp() / "edited.yaml", "".join(words)).name


@given(st.binary(min_size=32, max_size=32))
def test_every_key_that_zeromq_writes_is_valid(secret):
    key = z85.encode(secret).decode()
    assert valid_key(f" {key}") == key


@pytest.mark.parametrize(
    ("name", "shift", "cause"), [("fed", 0, "no pair is named fed"), ("feed", 4, "is sent shifted")]
)
def test_a_changeover_needs_a_pair_whose_reserve_can_be_shown(file, name, shift, cause):
    content = (
        f"{LONE}  spare: {{device: /dev/video2}}\n"
        f"pairs: {{feed: {{a: program, b: spare, shift_b: [{shift}, 0]}}}}\n"
        f"outputs: [{{gpio: 17, changeover: {name}}}]\n"
    )
    (mistake,) = mistakes(file, content)
    assert cause in mistake


def test_two_inputs_can_share_a_multicast_group_but_not_a_port(file):
    streams = "name: rx\ninputs:\n  one: {{stream: '{}'}}\n  two: {{stream: '{}'}}\n".format
    assert len(read(file, streams("udp://239.1.1.1:5000", "udp://239.1.1.1:5000")).inputs) == 2
    with pytest.raises(InputError, match="one has port 5000 too"):
        read(file, streams("udp://:5000", "rtp://127.0.0.1:5000"))
