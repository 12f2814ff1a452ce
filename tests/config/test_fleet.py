import pytest

from vidwatch.config.address import listen_address
from vidwatch.config.fleet import MqttSettings, SnmpSettings


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        (7241, "127.0.0.1:7241"),
        ("7241", "127.0.0.1:7241"),
        ("localhost:80", "127.0.0.1:80"),
        ("0.0.0.0:7241", "0.0.0.0:7241"),
        ("[::1]:7241", "[::1]:7241"),
    ],
)
def test_good_listen_addresses(written, meant):
    assert str(listen_address(written)) == meant


@pytest.mark.parametrize(
    "written", [0, 65536, True, "", "127.0.0.1", "box.example:80", "::1:80", [1]]
)
def test_bad_listen_addresses(written):
    with pytest.raises(ValueError, match="expected a port"):
        listen_address(written)


@pytest.mark.parametrize(
    ("section", "keys", "complaint"),
    [
        (SnmpSettings, {}, "listen .*, traps, or both"),
        (SnmpSettings, {"listen": 1161}, "needs a community"),
        (SnmpSettings, {"traps": [{"to": "noc.example"}]}, "either community"),
        (SnmpSettings, {"traps": [{"to": "noc.example", "user": "x"}]}, "not in users"),
        (SnmpSettings, {"users": {"x": {"auth_password": "short"}}}, "at least 8"),
        (MqttSettings, {"broker": "noc.example", "topic": "a/#"}, "topic"),
        (MqttSettings, {"broker": "noc.example", "password": "x"}, "needs a username"),
        (MqttSettings, {"broker": "noc.example", "ca_file": "ca.pem"}, "needs tls"),
    ],
)
def test_settings_that_cannot_work_are_refused(section, keys, complaint):
    with pytest.raises(ValueError, match=complaint):
        section(**keys)


def test_secrets_are_hidden_when_settings_are_printed():
    mqtt = MqttSettings(broker="noc.example", username="box", password="hush")
    assert "hush" not in repr(mqtt) + mqtt.model_dump_json()
    assert mqtt.broker.port == 1883
