"""A probe's address, password, token and certificates.

Secrets are read at each connection and never kept, so a rotated one is used from the next connection on.
"""

import os
import ssl
from pathlib import Path

from yarl import URL

from mg1_agent.addresses import is_host
from mg1_agent.credentials import read_secret
from mg1_agent.errors import InputError
from mg1_agent.probes.spec import Probe
from mg1_agent.tls import client_context

PASSWORD_HINT = "the password comes from --password-file, `password_file:` or MG1_PROBE_PASSWORD"


def bad_target(probe: Probe) -> InputError:
    """It does not quote the target, which may hold a password."""
    example = probe.declaration.target
    form = "a URL such as" if "://" in example.split()[0] else "such as"
    return InputError(f"the target of a {probe.kind} probe is {form} {example}")


def target_url(probe: Probe, *schemes: str) -> URL:
    try:
        url = URL(probe.target)
        if url.scheme in schemes and is_host(url.host or "") and url.port != 0:
            return url
    except ValueError:
        pass
    raise bad_target(probe)


def password(probe: Probe, url: URL | None = None) -> str | None:
    """From the probe's own file, or else its URL, or else the environment."""
    if url is not None and url.password and not probe.password_file:
        return url.password
    return read_secret(file(probe, "password_file"), "password_file", "MG1_PROBE_PASSWORD")


def token(probe: Probe) -> str | None:
    found = read_secret(file(probe, "token_file"), "token_file", "MG1_PROBE_TOKEN")
    if found and not (found.isascii() and found.isprintable()):
        raise InputError("the token must be one line of ASCII")
    return found


def file(probe: Probe, setting: str) -> Path | None:
    path = getattr(probe, setting) or os.environ.get(f"MG1_PROBE_{setting.upper()}")
    return Path(path) if path else None


def tls_context(probe: Probe, encrypted: bool) -> ssl.SSLContext | None:
    """It always verifies the server's certificate and name."""
    if not encrypted:
        if probe.ca_file or probe.cert_file or probe.key_file:
            raise InputError(f"certificates are set, but {probe} is not encrypted")
        return None
    return client_context(file(probe, "ca_file"), file(probe, "cert_file"), file(probe, "key_file"))
