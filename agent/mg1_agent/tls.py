"""TLS as a client: a context from the user's files, and the reason why a certificate was refused."""

import ssl
from pathlib import Path

from mg1_agent.errors import InputError

_STRICT_CHECKS = range(78, 95)
"""OpenSSL's verification errors under X509_V_FLAG_X509_STRICT, which Python sets from 3.13 on."""


def client_context(
    authority: Path | None, certificate: Path | None, key: Path | None, section: str = ""
) -> ssl.SSLContext:
    """It verifies the server's certificate and name. Messages put `section` before a setting's name."""

    def refuse_passphrase() -> str:
        raise InputError(f"the client's key has a passphrase; give {section}key_file a copy without one")

    if key and not certificate:
        raise InputError(f"{section}key_file needs {section}cert_file")
    try:
        context = ssl.create_default_context(cafile=authority)
    except OSError as error:
        raise InputError(f"cannot use {section}ca_file {authority}: {_file_fault(error)}") from None
    if certificate:
        try:
            context.load_cert_chain(certificate, key, password=refuse_passphrase)
        except OSError as error:
            raise InputError(
                f"cannot use {section}cert_file {certificate} with the key in {key or 'the same file'}: "
                f"{_file_fault(error)}"
            ) from None
    return context


def why_untrusted(error: ssl.SSLCertVerificationError, ca_setting: str) -> str:
    if error.verify_code in _STRICT_CHECKS:
        return (
            f"its certificate fails the strict checks of Python 3.13 and later ({error.verify_message}); "
            "issue the CA's certificate again with basicConstraints=critical,CA:TRUE and "
            "keyUsage=critical,keyCertSign, and the server's with authorityKeyIdentifier=keyid"
        )
    return f"its certificate is not trusted ({error.verify_message}); check the host name and {ca_setting}"


def _file_fault(error: OSError) -> str:
    if not isinstance(error, ssl.SSLError):
        return str(error.strerror)
    if error.reason == "KEY_VALUES_MISMATCH":
        return "the key belongs to another certificate"
    return "it is not in PEM format"
