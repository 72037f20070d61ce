"""The server's certificate, as a device is given it."""

import re
from fnmatch import fnmatch
from urllib.parse import urlsplit

from cryptography import x509

_CERTIFICATES = re.compile("-----BEGIN CERTIFICATE-----.*?-----END CERTIFICATE-----", re.DOTALL)


def public_part(pem: str) -> str:
    """A PEM file may also hold the private key, which stays here."""
    return "\n".join(_CERTIFICATES.findall(pem))


def doubt(pem: str, url: str) -> str | None:
    """Why a device that trusts this certificate may fail to reach `url`."""
    parts = urlsplit(url)
    if parts.scheme != "https":
        return f"{url} does not use the certificate; give --url https://NAME:PORT"
    try:
        extensions = x509.load_pem_x509_certificate(pem.encode()).extensions
        listed = extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    except (ValueError, x509.ExtensionNotFound):
        return None  # As with an authority's, which names no server.
    names = [str(one.value) for one in listed]
    if any(fnmatch(str(parts.hostname), name.lower()) for name in names):
        return None
    return f"the certificate is for {', '.join(names)}, and not for {parts.hostname}"
