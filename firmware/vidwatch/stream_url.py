"""Where a transport stream comes from, as engineers write it for FFmpeg, VLC and SRT's tools."""

import ipaddress
import re
from dataclasses import dataclass, field
from urllib.parse import unquote

EXAMPLES = "udp://239.1.1.1:5000, rtp://0.0.0.0:5000 or srt://HOST:9000"
PASSPHRASE_BYTES = range(10, 80)  # libsrt's limits
LONGEST_LATENCY_MS = 10_000

_HOST = r"\[[0-9A-Fa-f:.]+\]|[A-Za-z0-9_.-]{1,253}"
_FORM = re.compile(
    rf"(?P<scheme>udp|rtp|srt)://(?:(?P<source>{_HOST})?@)?(?P<host>{_HOST})?"
    r":(?P<port>[0-9]{1,5})/?(?:\?(?P<query>.*))?"
)
_OPTIONS = {"udp": ("sources",), "srt": ("mode", "passphrase", "latency", "streamid")}
# These mean nothing here, but come along when a URL is copied from another program.
_IGNORED = ("pkt_size", "ttl", "fifo_size", "overrun_nonfatal", "buffer_size", "reuse", "pbkeylen")


@dataclass(frozen=True, slots=True)
class StreamUrl:
    """As text it has no options but the mode, so it can be shown."""

    scheme: str
    host: str  # for all but an SRT caller, a group or one of this box's addresses
    port: int
    sources: tuple[str, ...] = ()  # of source-specific multicast
    listens: bool = False
    latency_ms: int | None = None
    passphrase: str | None = field(default=None, repr=False)
    stream_id: str | None = field(default=None, repr=False)

    @property
    def is_multicast(self) -> bool:
        address = _address(self.host)
        return address is not None and address.is_multicast

    def __str__(self) -> str:
        source = f"{_bracketed(self.sources[0])}@" if len(self.sources) == 1 else ""
        query = f"?sources={','.join(self.sources)}" if len(self.sources) > 1 else ""
        query = "?mode=listener" if self.listens else query
        return f"{self.scheme}://{source}{_bracketed(self.host)}:{self.port}{query}"


def stream_url(text: str) -> StreamUrl:
    """Raises ValueError, whose message never quotes the text: that may hold a passphrase."""
    form = _FORM.fullmatch(text)
    if not form or not 1 <= int(form["port"]) <= 65535:
        raise ValueError(f"expected a URL such as {EXAMPLES}")
    scheme, port = form["scheme"], int(form["port"])
    host = (form["host"] or "0.0.0.0").strip("[]")
    options = _options(form["query"] or "", _OPTIONS.get(scheme, _OPTIONS["udp"]))
    sources = filter(None, [form["source"], *options.get("sources", "").split(",")])
    url = StreamUrl(
        scheme,
        host,
        port,
        tuple(source.strip("[]") for source in sources),
        _listens(options.get("mode"), default=scheme == "srt" and not form["host"]),
        _latency_ms(options.get("latency")),
        options.get("passphrase"),
        options.get("streamid"),
    )
    _check(url)
    return url


def check_passphrase(passphrase: str) -> None:
    if len(passphrase.encode()) not in PASSPHRASE_BYTES:
        raise ValueError("expected a passphrase of 10 to 79 characters")


def _options(query: str, known: tuple[str, ...]) -> dict[str, str]:
    pairs = (part.partition("=") for part in query.split("&") if part)
    options = {name: unquote(value) for name, _, value in pairs if name not in _IGNORED}
    if options.keys() - set(known):
        raise ValueError(f"expected no option in this URL but {', '.join(known)}")
    return options


def _listens(mode: str | None, *, default: bool) -> bool:
    if mode not in (None, "caller", "listener"):
        raise ValueError("expected mode=caller or mode=listener")
    return default if mode is None else mode == "listener"


def _latency_ms(text: str | None) -> int | None:
    """SRT's own tools write milliseconds, and FFmpeg microseconds."""
    if text is None:
        return None
    if not re.fullmatch("[0-9]{1,8}", text) or int(text) > 1000 * LONGEST_LATENCY_MS:
        raise ValueError(f"expected a latency in milliseconds, up to {LONGEST_LATENCY_MS}")
    return int(text) if int(text) <= LONGEST_LATENCY_MS else int(text) // 1000


def _check(url: StreamUrl) -> None:
    if url.passphrase is not None:
        check_passphrase(url.passphrase)
    if len((url.stream_id or "").encode()) > 512:
        raise ValueError("expected a streamid of up to 512 characters")
    if url.scheme == "srt" and (url.is_multicast or url.sources):
        raise ValueError("expected one host's address: SRT has no multicast")
    if url.scheme == "srt" and not url.listens and url.host in ("0.0.0.0", "::"):
        raise ValueError("expected the host to call, or ?mode=listener")
    group = _address(url.host)
    for source in map(_address, url.sources):
        if not (group and group.is_multicast):
            raise ValueError("expected a multicast group to go with the source")
        if source is None or source.is_multicast or source.version != group.version:
            raise ValueError("expected the source to be the sender's own IP address")


def _address(text: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(text)
    except ValueError:
        return None


def _bracketed(host: str) -> str:
    return f"[{host}]" if ":" in host else host
