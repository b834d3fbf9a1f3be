"""`mg1-agent accept`: tells a running agent that a queue's present service times are its new normal."""

import argparse
import http.client
import json
import ssl
from dataclasses import replace
from pathlib import Path
from urllib.parse import SplitResult, quote, urlsplit

from mg1_agent import tls
from mg1_agent.addresses import Address, is_host
from mg1_agent.errors import InputError
from mg1_agent.text import printable

_LOOPBACK = {"0.0.0.0": "127.0.0.1", "::": "::1"}
_TIMEOUT = 60.0
"""Seconds. The agent first takes in the queue's waiting samples, and stores the new reference."""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "The token comes from --token-file, or else http.token_file, or else MG1_HTTP_TOKEN."
    add, where = parser.add_argument, parser.add_mutually_exclusive_group().add_argument
    add("queue", metavar="QUEUE", help="the queue's name")
    add("-c", "--config", type=Path, metavar="FILE", help="the agent's configuration")
    where("--listen", metavar="HOST:PORT", help="where the agent listens")
    where("--url", help="the address of the agent's status page, such as https://HOST:29464/")
    add("--token-file", type=Path, metavar="FILE", help="holds the agent's token")
    add("--ca-file", type=Path, metavar="FILE", help="the authority that signed the agent's certificate")


def execute(args: argparse.Namespace) -> int:
    from mg1_agent.service.config import load, override

    config = override(load(args.config), listen=args.listen).http
    token = replace(config, token_file=args.token_file or config.token_file).token()
    if token is None:
        raise InputError(
            "accept needs the agent's token: set MG1_HTTP_TOKEN, or give --token-file, "
            "or give -c a file with http.token_file"
        )
    address = Address(_LOOPBACK.get(config.listen.host, config.listen.host), config.listen.port)
    certificate = config.cert_file
    url = _parse(args.url or f"{'https' if certificate or args.ca_file else 'http'}://{address}")
    if url.scheme == "http":
        if args.ca_file:
            raise InputError("--ca-file needs a --url that starts with https://")
        context = None
    elif certificate and not (args.url or args.ca_file):
        context = tls.pinned_context(certificate, "http.")
    else:
        context = tls.client_context(args.ca_file, None, None)
    _post(url, args.queue, token, context)
    print(f"Accepted: the present service times of {args.queue!r} are its new normal.")
    return 0


def _parse(text: str) -> SplitResult:
    """The message does not quote the text, which may hold a password."""
    try:
        url = urlsplit(text.strip())
        if url.scheme in ("http", "https") and is_host(url.hostname or "") and url.port != 0:
            return url._replace(netloc=url.netloc.rpartition("@")[2])
    except ValueError:
        pass
    raise InputError("--url is the address of the status page, such as http://127.0.0.1:29464/")


def _post(url: SplitResult, queue: str, token: str, context: ssl.SSLContext | None) -> None:
    connection = (
        http.client.HTTPSConnection(url.netloc, timeout=_TIMEOUT, context=context)
        if context
        else http.client.HTTPConnection(url.netloc, timeout=_TIMEOUT)
    )
    prefix, name = quote(url.path.rstrip("/"), safe="/%"), quote(queue, safe="", errors="replace")
    agent = f"the agent at {url.netloc}"
    try:
        headers = {"Authorization": f"Bearer {token}"}
        connection.request("POST", f"{prefix}/api/v1/queues/{name}/accept", headers=headers)
        response = connection.getresponse()
        outcome = json.load(response)["drift" if response.status == 200 else "error"]
    except ssl.SSLCertVerificationError as error:
        raise InputError(f"cannot reach {agent}: {tls.why_untrusted(error, '--ca-file')}") from None
    except (ssl.SSLError, ConnectionResetError):
        other = f"{'http' if context else 'https'}://{url.netloc}"
        raise InputError(f"{agent} does not answer in {url.scheme}; try --url {other}") from None
    except OSError as error:
        raise InputError(f"cannot reach {agent}: {error.strerror or error}") from None
    except (http.client.HTTPException, ValueError, LookupError, TypeError):
        raise InputError(f"what listens at {url.netloc} is not mg1-agent") from None
    finally:
        connection.close()
    if response.status != 200:
        raise InputError(f"{agent} refused: {printable(str(outcome))}")
