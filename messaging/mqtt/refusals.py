"""Why a broker will not have us. MQTT 3.1.1 seldom says, so some of it is inferred."""

import math
import re
from typing import NamedTuple

_BAD_LOGIN = (4, 5, 134, 135)
_CERTIFICATE_ALERT = re.compile(r"ALERT_(\w*CERTIFICATE\w*|UNKNOWN_CA|ACCESS_DENIED|HANDSHAKE_F)")
_LARGE, _TIMES, _SOON = 4096, 3, 1.0  # bytes; connections; seconds


class Diagnosis(NamedTuple):
    mend: str = ""
    is_final: bool = False  # trying again would not help


def is_bad_login(error: Exception) -> bool:
    code = getattr(error, "rc", None)
    return getattr(code, "value", code) in _BAD_LOGIN


def diagnose(error: Exception) -> Diagnosis:
    text = str(error)
    if is_bad_login(error):
        return Diagnosis("check --username, the password and the client certificate", True)
    if "not yet valid" in text:  # as on a computer that boots with no clock
        return Diagnosis("this machine's clock may be behind")
    if "CERTIFICATE_VERIFY_FAILED" in text:
        mend = "check --ca-file, and that the host name is the certificate's"
        if "expired" in text:
            mend = "renew the broker's certificate, or set this machine's clock"
        elif re.search("key usage|Key Identifier|not marked critical", text):
            mend = "the certificates lack an extension that Python asks for; see docs/deployment.md"
        return Diagnosis(mend, True)
    if _CERTIFICATE_ALERT.search(text):
        return Diagnosis(
            "the broker refused the client certificate, or wants one; check --cert-file and "
            "--key-file, that the broker's cafile has its authority, and the broker's clock",
            True,
        )
    if "WRONG_VERSION_NUMBER" in text:
        return Diagnosis("that port has no TLS; write mqtt:// or give another port")
    return Diagnosis()


class SizeLimit:
    """A broker closes the connection on a packet that is too large for it, and says nothing."""

    def __init__(self) -> None:
        self.refused = math.inf  # bytes, from which it is taken to refuse
        self._largest, self._sent_at = 0, -math.inf
        self._suspects: list[int] = []

    def note_sent(self, size: int, now: float) -> None:
        if size >= _LARGE and (size >= self._largest or now > self._sent_at + _SOON):
            self._largest, self._sent_at = size, now

    def note_closed(self, now: float) -> None:
        is_suspect = now < self._sent_at + _SOON
        self._suspects = [*self._suspects, self._largest] if is_suspect else []
        self._largest, self._sent_at = 0, -math.inf
        if len(self._suspects) >= _TIMES:
            self.refused, self._suspects = min(self._suspects), []

    def forget(self) -> None:
        """The broker is away, and may come back with another limit."""
        self.refused, self._suspects = math.inf, []
