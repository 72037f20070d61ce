"""HTTP to the enrolled host, with retries. It follows no redirect and uses no proxy."""

import http.client
import json
import logging
import random
import ssl
import threading
from typing import Any
from urllib.parse import urlsplit

from myoloop_edge.sync.enrolment import Enrolment
from myoloop_edge.util.errors import CheckError

_TIMEOUT_S = 60
_ATTEMPTS = 5
_FIRST_RETRY_S = 0.25
_ANSWER_BYTES = 1 << 16
_BUSY = (408, 429, 502, 503, 504)
_log = logging.getLogger("myoloop")


class RefusedError(CheckError):
    """The host answered with an error."""

    def __init__(self, status: int, answer: bytes) -> None:
        self.status, self.detail = status, _parse(answer).get("detail")
        words = self.detail or http.client.responses.get(status, "")
        super().__init__(f"the host answered {status}: {str(words)[:200]}")


def backoff_s(first_s: float, failures: int, longest_s: float) -> float:
    """Doubles with each failure, and is spread so that a fleet does not return all at once."""
    return min(first_s * 2.0 ** min(failures, 30), longest_s) * random.uniform(0.5, 1)


class Connection:
    """Every request of the protocol may be repeated, so each is retried while the host is busy."""

    def __init__(self, enrolment: Enrolment, stop: threading.Event) -> None:
        self._enrolment, self._stop, parts = enrolment, stop, urlsplit(enrolment.url)
        self._prefix = f"{parts.path.rstrip('/')}/v1/device"
        self._http = (
            http.client.HTTPSConnection(parts.netloc, timeout=_TIMEOUT_S, context=enrolment.tls())
            if parts.scheme == "https"
            else http.client.HTTPConnection(parts.netloc, timeout=_TIMEOUT_S)
        )

    def close(self) -> None:
        self._http.close()

    def ask(self, method: str, path: str, body: bytes | dict[str, Any]) -> dict[str, Any]:
        """The JSON object that the host answers with; empty if the answer is anything else."""
        return _parse(self.request(method, path, body, _ANSWER_BYTES))

    def request(
        self, method: str, path: str, body: bytes | dict[str, Any] | None, most_bytes: int
    ) -> bytes:
        kind = "json" if isinstance(body, dict) else "octet-stream"
        headers = {
            "Authorization": f"Bearer {self._enrolment.token}",
            "Content-Type": f"application/{kind}",
        }
        data = json.dumps(body).encode() if isinstance(body, dict) else body
        failure = CheckError("the sync was stopped")
        for attempt in range(_ATTEMPTS):
            if self._stop.wait(attempt and backoff_s(_FIRST_RETRY_S, attempt - 1, _TIMEOUT_S)):
                break
            if attempt:
                _log.debug("trying again: %s", failure)
            try:
                self._http.request(method, self._prefix + path, data, headers)
                response = self._http.getresponse()
                answer = response.read(most_bytes)
                if response.length or not response.isclosed():
                    raise http.client.HTTPException("the answer is cut short or too long")
            except (OSError, http.client.HTTPException) as error:
                self._http.close()
                failure = CheckError(f"cannot reach {self._enrolment.url}: {error}")
                if isinstance(error, ssl.SSLCertVerificationError | TimeoutError):
                    break
                continue
            if response.status == 200:
                return answer
            failure = RefusedError(response.status, answer)
            if response.status not in _BUSY:
                break
        raise failure


def _parse(answer: bytes) -> dict[str, Any]:
    try:
        parsed = json.loads(answer)
    except (ValueError, RecursionError):
        return {}
    return parsed if isinstance(parsed, dict) else {}
