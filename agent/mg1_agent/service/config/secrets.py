"""Credentials, from the files that the configuration names or else from the environment.

They are read when they are needed and never kept in a Config, so no repr can leak one, and a rotated
password or certificate is used from the next connection on.
"""

import os
import ssl
from pathlib import Path

from mg1_agent.credentials import read_secret
from mg1_agent.errors import InputError
from mg1_agent.service.config.schema import HttpConfig, MqttConfig


def login(mqtt: MqttConfig) -> tuple[str | None, str | None]:
    """The user name and the password."""
    username = mqtt.username or os.environ.get("MG1_MQTT_USERNAME") or None
    password = read_secret(_file(mqtt, "password_file"), "mqtt.password_file", "MG1_MQTT_PASSWORD")
    if password and not username:
        raise InputError("there is a password but no user name: set mqtt.username or MG1_MQTT_USERNAME")
    return username, password


def token(http: HttpConfig) -> str | None:
    """What a call to accept a new normal must bear; None turns those calls off."""
    found = read_secret(http.token_file, "http.token_file", "MG1_HTTP_TOKEN")
    if found and not (found.isascii() and found.isprintable() and found == found.strip()):
        raise InputError("the token must be one line of ASCII, with no space at either end")
    return found


def tls_context(mqtt: MqttConfig) -> ssl.SSLContext | None:
    """It always verifies the broker's certificate and name."""
    if not mqtt.url.tls:
        if mqtt.ca_file or mqtt.cert_file or mqtt.key_file:
            raise InputError(f"certificates are set, but {mqtt.url} is not encrypted: use mqtts:// or wss://")
        return None
    authority, certificate, private_key = (_file(mqtt, name) for name in ("ca_file", "cert_file", "key_file"))
    if private_key and not certificate:
        raise InputError("mqtt.key_file needs mqtt.cert_file")
    try:
        context = ssl.create_default_context(cafile=authority)
    except OSError as error:
        raise InputError(f"cannot use mqtt.ca_file {authority}: {_tls_fault(error)}") from None
    if certificate:
        try:
            context.load_cert_chain(certificate, private_key, password=_refuse_passphrase)
        except OSError as error:
            raise InputError(
                f"cannot use mqtt.cert_file {certificate} with the key in {private_key or 'the same file'}: "
                f"{_tls_fault(error)}"
            ) from None
    return context


def _file(mqtt: MqttConfig, name: str) -> Path | None:
    path = getattr(mqtt, name) or os.environ.get(f"MG1_MQTT_{name.upper()}")
    return Path(path) if path else None


def _refuse_passphrase() -> str:
    raise InputError("the client's key has a passphrase; give mqtt.key_file a copy without one")


def _tls_fault(error: OSError) -> str:
    if not isinstance(error, ssl.SSLError):
        return str(error.strerror)
    if error.reason == "KEY_VALUES_MISMATCH":
        return "the key belongs to another certificate"
    return "it is not in PEM format"
