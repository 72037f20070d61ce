"""What a device is given when it is enrolled: its host, its token, and the key that it trusts."""

import ipaddress
import re
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import urlsplit

from myoloop_edge.sync.documents import read_document, to_document
from myoloop_edge.sync.durable import write_durably
from myoloop_edge.util.errors import InputError

FILE_NAME = "enrolment.json"


@dataclass(frozen=True)
class Enrolment:
    url: str
    device: str
    token: str = field(repr=False)
    host_key: str
    """The host's Ed25519 public key, in hexadecimal."""
    certificate: str | None = None
    """PEM. If given, TLS trusts this in place of the system's authorities."""
    insecure: bool = False
    """Allows plain HTTP beyond loopback."""

    def __post_init__(self) -> None:
        try:
            parts = urlsplit(self.url)
            valid = parts.scheme in ("http", "https") and parts.port != 0
            (parts.hostname or "").encode("idna")
        except ValueError:
            valid = False
        if not valid or not parts.hostname or not re.fullmatch(r"[\w.:/\[\]~%-]+", self.url, re.A):
            raise InputError(f"{self.url!r} is not an address like https://host:8443")
        if parts.scheme == "http" and not (self.insecure or is_loopback(parts.hostname)):
            raise InputError(
                f"{self.url} would carry the token and the signal in the clear; "
                "use https, or enrol with --insecure"
            )
        if not re.fullmatch(r"[0-9a-f]{64} [\w-]+", f"{self.host_key} {self.token}", re.A):
            raise InputError("the host's key or the token is damaged")
        if self.certificate is not None:
            try:
                ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(
                    cadata=self.certificate
                )
            except (ssl.SSLError, TypeError, ValueError) as error:
                raise InputError("the certificate is not a PEM certificate") from error

    def tls(self) -> ssl.SSLContext:
        return ssl.create_default_context(cadata=self.certificate)

    def save(self, folder: Path) -> None:
        write_durably(folder / FILE_NAME, to_document("enrolment", self))

    @staticmethod
    def load(folder: Path) -> "Enrolment":
        if not (folder / FILE_NAME).is_file():
            raise InputError(f"{folder} has no {FILE_NAME}; `myoloop fleet enrol` makes one")
        return read_document("enrolment", Enrolment, folder / FILE_NAME)


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
