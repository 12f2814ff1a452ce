"""pysnmp without its sockets: datagrams in, datagrams out. Any thread may call it."""

import bisect
import contextlib
import threading
from collections.abc import Callable
from typing import Any

from pysnmp.carrier.base import AbstractTransportDispatcher
from pysnmp.entity import config
from pysnmp.entity.engine import SnmpEngine
from pysnmp.entity.rfc3413 import cmdrsp
from pysnmp.entity.rfc3413.context import SnmpContext
from pysnmp.proto import rfc1905
from pysnmp.proto.api import v2c
from pysnmp.smi.error import AuthorizationError, NotWritableError

from vidwatch.config.fleet import SnmpSettings, TrapTarget
from vidwatch.report.snmp_objects import Binding, Oid

# RFC 3411's numbers: a message version, a security model and a security level.
_V1, _V2C, _V3 = 0, 1, 3
_BY_COMMUNITY, _BY_USER = 2, 3
_PLAIN, _ENCRYPTED = 1, 3
_AUTH = {
    "sha": config.USM_AUTH_HMAC96_SHA,
    "sha256": config.USM_AUTH_HMAC192_SHA256,
    "sha512": config.USM_AUTH_HMAC384_SHA512,
}
_NOWHERE = ("127.0.0.1", 0)  # pysnmp wants an address, but the caller does the sending


class Engine:
    def __init__(
        self,
        settings: SnmpSettings,
        engine_id: bytes,
        boots: int,
        objects: Callable[[], dict[Oid, Any]],
    ) -> None:
        self._lock = threading.Lock()
        self._outbox: list[bytes] = []
        self._engine = SnmpEngine()
        self._identify(engine_id, boots)
        del self._engine.message_processing_subsystems[_V1]
        self._dispatcher = AbstractTransportDispatcher()
        self._dispatcher.send_message = lambda datagram, *_: self._outbox.append(bytes(datagram))
        self._engine.register_transport_dispatcher(self._dispatcher)

        self._communities: dict[str, str] = {}  # each one's security name
        for secret in (settings.community, *(trap.community for trap in settings.traps)):
            if (
                secret is not None
                and (community := secret.get_secret_value()) not in self._communities
            ):
                self._communities[community] = name = f"community-{len(self._communities)}"
                config.add_v1_system(self._engine, name, community.encode())
        for name, user in settings.users.items():
            config.add_v3_user(
                self._engine,
                name,
                _AUTH[user.auth],
                user.auth_password.get_secret_value().encode(),
                config.USM_PRIV_CFB128_AES,
                user.privacy_password.get_secret_value().encode(),
            )

        readers = {(_BY_USER, name, _ENCRYPTED) for name in settings.users}
        if settings.community is not None:
            name = self._communities[settings.community.get_secret_value()]
            readers.add((_BY_COMMUNITY, name, _PLAIN))
        context = SnmpContext(self._engine)
        context.unregister_context_name(b"")
        context.register_context_name(b"", _ReadOnlyTree(objects, readers))
        cmdrsp.GetCommandResponder(self._engine, context)
        cmdrsp.NextCommandResponder(self._engine, context)
        cmdrsp.BulkCommandResponder(self._engine, context)
        cmdrsp.SetCommandResponder(self._engine, context)

    def answer(self, request: bytes) -> bytes | None:
        with self._lock:
            self._outbox.clear()
            # A malformed datagram can raise almost anything from the decoder. It gets no answer.
            with contextlib.suppress(Exception):
                self._engine.message_dispatcher.receive_message(
                    self._engine, config.SNMP_UDP_DOMAIN, _NOWHERE, request
                )
            return self._outbox.pop() if self._outbox else None

    def trap(self, target: TrapTarget, bindings: list[Binding]) -> bytes:
        pdu = v2c.SNMPv2TrapPDU()
        v2c.apiTrapPDU.set_defaults(pdu)
        v2c.apiTrapPDU.set_varbinds(pdu, bindings)
        if target.community is not None:
            name = self._communities[target.community.get_secret_value()]
            security = (_V2C, _BY_COMMUNITY, v2c.OctetString(name), _PLAIN)
        else:
            security = (_V3, _BY_USER, v2c.OctetString(target.user), _ENCRYPTED)
        with self._lock:
            self._engine.message_dispatcher.send_pdu(
                self._engine,
                config.SNMP_UDP_DOMAIN,
                _NOWHERE,
                *security,
                self._engine.snmpEngineID,
                b"",  # the default context
                1,  # the PDU's version
                pdu,
                False,  # no answer is expected
            )
            return self._outbox.pop()

    def tick(self, now_s: float) -> None:
        """Let pysnmp's caches age."""
        with self._lock:
            self._dispatcher.handle_timer_tick(now_s)

    def _identify(self, engine_id: bytes, boots: int) -> None:
        """Given an ID at its making, pysnmp would count boots in the shared temporary folder."""
        identity, boot_count = self._engine.get_mib_builder().import_symbols(
            "__SNMP-FRAMEWORK-MIB", "snmpEngineID", "snmpEngineBoots"
        )
        identity.syntax = self._engine.snmpEngineID = identity.syntax.clone(engine_id)
        boot_count.syntax = boot_count.syntax.clone(boots)


class _ReadOnlyTree:
    """Stands in for pysnmp's own tree, so its tables of users and communities cannot be read."""

    def __init__(
        self, objects: Callable[[], dict[Oid, Any]], readers: set[tuple[int, str, int]]
    ) -> None:
        self._objects = objects
        self._readers = readers

    def read_variables(self, *bindings: Binding, **context: Any) -> list[Binding]:
        known = self._admitted(context)
        return [(oid, known.get(tuple(oid), rfc1905.noSuchInstance)) for oid, _ in bindings]

    def read_next_variables(self, *bindings: Binding, **context: Any) -> list[Binding]:
        known = self._admitted(context)
        order = sorted(known)
        found = []
        for oid, _ in bindings:
            place = bisect.bisect_right(order, tuple(oid))
            at_end = place == len(order)
            found.append(
                (oid, rfc1905.endOfMibView) if at_end else (order[place], known[order[place]])
            )
        return found

    def write_variables(self, *bindings: Binding, **context: Any) -> list[Binding]:
        raise NotWritableError(idx=0)

    def _admitted(self, context: dict[str, Any]) -> dict[Oid, Any]:
        request = context["snmpEngine"].observer.get_execution_context(
            "rfc3412.receiveMessage:request"
        )
        who = (
            int(request["securityModel"]),
            str(request["securityName"]),
            int(request["securityLevel"]),
        )
        if who not in self._readers:
            raise AuthorizationError(idx=0)
        return self._objects()
