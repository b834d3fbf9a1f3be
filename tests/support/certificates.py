"""A throwaway certificate authority, made with the openssl command."""

import subprocess

from tests.support.machine import need


def for_listener(directory):
    """An `http` section with TLS for 127.0.0.1. Its authority is ca.pem in the directory."""
    issue(directory, "ca")
    issue(directory, "agent", by="ca", subject_names="IP:127.0.0.1")
    return {"cert_file": str(directory / "agent.pem"), "key_file": str(directory / "agent.key")}


def issue(directory, name, *, by=None, subject_names=None, key_usage=True):
    """Writes NAME.pem and NAME.key, signed `by` the one of that name, or else as an authority."""
    command = [need("openssl"), "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256"]
    command += [
        "-nodes",
        "-days",
        "2",
        "-subj",
        f"/CN={name}",
        "-keyout",
        f"{name}.key",
        "-out",
        f"{name}.pem",
    ]
    if by:
        command += ["-CA", f"{by}.pem", "-CAkey", f"{by}.key", "-addext", "basicConstraints=CA:FALSE"]
    elif key_usage:
        command += ["-addext", "keyUsage=critical,keyCertSign"]
    if subject_names:
        command += ["-addext", f"subjectAltName={subject_names}"]
    subprocess.run(command, cwd=directory, check=True, capture_output=True)
