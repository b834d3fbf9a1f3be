"""TLS contexts from the user's files, and the reason why a certificate was refused."""

import logging
import re
import ssl
from pathlib import Path

from mg1_agent.errors import InputError

log = logging.getLogger(__name__)

_STRICT_CHECKS = range(78, 95)
"""OpenSSL's verification errors under X509_V_FLAG_X509_STRICT, which Python sets from 3.13 on."""


def client_context(
    authority: Path | None, certificate: Path | None, key: Path | None, section: str = ""
) -> ssl.SSLContext:
    """It verifies the server's certificate and name. Messages put `section` before a setting's name."""
    if key and not certificate:
        raise InputError(f"{section}key_file needs {section}cert_file")
    try:
        context = ssl.create_default_context(cafile=authority)
    except OSError as error:
        raise InputError(f"cannot use {section}ca_file {authority}: {_file_fault(error)}") from None
    if certificate:
        _load_chain(context, certificate, key, section, "client")
    return context


def pinned_context(certificate: Path, section: str) -> ssl.SSLContext:
    """For a client that has the server's own certificate. It trusts that one alone, under any host name."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = False
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    try:
        first = re.search(
            rb"(?s)-----BEGIN CERTIFICATE-----.*?END CERTIFICATE-----", certificate.read_bytes()
        )
        if not first:
            raise ssl.SSLError
        context.load_verify_locations(cadata=first[0].decode("ascii", "ignore"))
    except OSError as error:
        raise InputError(f"cannot use {section}cert_file {certificate}: {_file_fault(error)}") from None
    return context


class ServerCertificate:
    """A certificate and its key, which are read again when their files change, as at a renewal."""

    def __init__(self, certificate: Path, key: Path | None, section: str) -> None:
        self._certificate, self._key, self._section = certificate, key, section
        self._seen = self._modified()
        self._context = self._read()

    def context(self) -> ssl.SSLContext:
        """While the new files cannot be used, as when only one of the two is written, the old ones serve."""
        if (modified := self._modified()) != self._seen:
            self._seen = modified
            try:
                self._context = self._read()
            except InputError as error:
                log.warning("the last good certificate stays in use: %s", error)
        return self._context

    def _modified(self) -> list[tuple[int, int, int]] | None:
        try:
            found = [path.stat() for path in (self._certificate, self._key) if path]
        except OSError:
            return None
        return [(each.st_ino, each.st_size, each.st_ctime_ns) for each in found]

    def _read(self) -> ssl.SSLContext:
        context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        _load_chain(context, self._certificate, self._key, self._section, "server")
        return context


def why_untrusted(error: ssl.SSLCertVerificationError, ca_setting: str) -> str:
    if error.verify_code in _STRICT_CHECKS:
        return (
            f"its certificate fails the strict checks of Python 3.13 and later ({error.verify_message}); "
            "issue the CA's certificate again with basicConstraints=critical,CA:TRUE and "
            "keyUsage=critical,keyCertSign, and the server's with authorityKeyIdentifier=keyid"
        )
    return f"its certificate is not trusted ({error.verify_message}); check the host name and {ca_setting}"


def _load_chain(
    context: ssl.SSLContext, certificate: Path, key: Path | None, section: str, role: str
) -> None:
    def refuse_passphrase() -> str:
        raise InputError(f"the {role}'s key has a passphrase; give {section}key_file a copy without one")

    try:
        context.load_cert_chain(certificate, key, password=refuse_passphrase)
    except OSError as error:
        raise InputError(
            f"cannot use {section}cert_file {certificate} with the key in {key or 'the same file'}: "
            f"{_file_fault(error)}"
        ) from None


def _file_fault(error: OSError) -> str:
    if not isinstance(error, ssl.SSLError):
        return str(error.strerror)
    if getattr(error, "reason", None) == "KEY_VALUES_MISMATCH":
        return "the key belongs to another certificate"
    return "it is not in PEM format"
