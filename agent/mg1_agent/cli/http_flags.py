"""The configuration's `http` section as flags, for a command that takes no configuration."""

import argparse
from pathlib import Path

from mg1_agent.addresses import Address
from mg1_agent.service.http.options import FILES, HttpConfig


def add_to(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("serving the status page and /metrics").add_argument
    add("--listen", metavar="HOST:PORT", default=str(HttpConfig.listen), help="default: %(default)s")
    add("--http-username", metavar="NAME", help="the user of a basic login")
    for option, meaning in FILES.items():
        add(f"--http-{option.replace('_', '-')}", metavar="FILE", type=Path, help=meaning)


def config_of(args: argparse.Namespace) -> HttpConfig:
    options = {option: getattr(args, f"http_{option}") for option in ("username", *FILES)}
    return HttpConfig(listen=Address.parse(args.listen), **options)
