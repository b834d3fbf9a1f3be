"""`mg1-agent accept`: tells a running agent that a queue's present service times are its new normal."""

import argparse
from pathlib import Path

from mg1_agent.errors import InputError

_LOOPBACK = {"0.0.0.0": "127.0.0.1", "::": "::1"}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "The token comes from the configuration's http.token_file, or else from MG1_HTTP_TOKEN."
    parser.add_argument("queue", metavar="QUEUE", help="the queue's name")
    parser.add_argument("-c", "--config", type=Path, metavar="FILE", help="the agent's configuration")
    parser.add_argument("--listen", metavar="HOST:PORT", help="where the agent listens")


def execute(args: argparse.Namespace) -> int:
    import http.client
    import json
    from urllib.parse import quote

    from mg1_agent.addresses import Address
    from mg1_agent.service.config import load, override

    config = override(load(args.config), listen=args.listen).http
    token = config.token()
    if token is None:
        raise InputError(
            "accept needs the agent's token: set MG1_HTTP_TOKEN, or give -c a file with http.token_file"
        )
    address = Address(_LOOPBACK.get(config.listen.host, config.listen.host), config.listen.port)
    path = f"/api/v1/queues/{quote(args.queue, safe='', errors='replace')}/accept"
    connection = http.client.HTTPConnection(*address, timeout=60)
    try:
        connection.request("POST", path, headers={"Authorization": f"Bearer {token}"})
        response = connection.getresponse()
        answer = json.load(response)
        outcome = answer["drift" if response.status == 200 else "error"]
    except OSError as error:
        raise InputError(f"cannot reach the agent at {address}: {error.strerror or error}") from None
    except (http.client.HTTPException, ValueError, LookupError, TypeError):
        raise InputError(f"what listens at {address} is not mg1-agent") from None
    finally:
        connection.close()
    if response.status != 200:
        raise InputError(f"the agent at {address} refused: {outcome}")
    print(f"Accepted: the present service times of {args.queue!r} are its new normal.")
    return 0
