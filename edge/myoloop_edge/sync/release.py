"""The release: the host's signed word that one device should now run one bundle."""

from dataclasses import dataclass

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from myoloop_edge.sync.documents import from_document, to_document
from myoloop_edge.sync.enrolment import Enrolment
from myoloop_edge.util.errors import CheckError

MAX_BUNDLE_BYTES = 64 << 20


@dataclass(frozen=True)
class Release:
    """A host of Myoloop 0.1 states none of the fields that may be None."""

    device: str
    sequence: int
    """Only ever rises, also when an operator goes back to an older version. No clock is used."""
    version: int
    sha256: str
    """Of the bundle."""
    calibration: str | None = None
    """The SHA-256 of the labelled calibration's bundle that this one is, or descends from."""
    wearing: str | None = None
    """The one that a recalibration was made for."""
    pinned: bool | None = None
    """An operator chose it, so the device takes it without a trial."""
    next_key: str | None = None
    """The key that the host signs with from now on, in hexadecimal."""

    def sign(self, key: Ed25519PrivateKey) -> tuple[str, str]:
        """The statement, and its signature in hexadecimal."""
        statement = to_document("release", self)
        return statement.decode(), key.sign(statement).hex()

    @staticmethod
    def verify(statement: str, signature: str, enrolment: Enrolment) -> "Release":
        key = Ed25519PublicKey.from_public_bytes(bytes.fromhex(enrolment.host_key))
        try:
            key.verify(bytes.fromhex(signature), statement.encode())
        except (InvalidSignature, ValueError) as error:
            raise CheckError("refused a release that the enrolled host did not sign") from error
        release = from_document("release", Release, statement.encode())
        if release.device != enrolment.device:
            raise CheckError("refused a release that is meant for another device")
        return release
