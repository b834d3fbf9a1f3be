"""`mg1-agent check`: validates a configuration, and says what it means. It connects to nothing."""

import argparse
from pathlib import Path


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "It reads the secrets and certificates too, but contacts no broker or server."
    parser.add_argument("-c", "--config", type=Path, metavar="FILE", help="the configuration, in YAML")
    parser.add_argument(
        "--skip-secrets", action="store_true", help="read no secret or certificate, where only the agent can"
    )


def execute(args: argparse.Namespace) -> int:
    from mg1_agent.service.config import load, verify

    config = load(args.config)
    if not args.skip_secrets:
        verify(config)
    print(
        f"{args.config} is valid." if args.config else "No file was given (-c FILE); the defaults are valid."
    )
    print(f"  broker  {config.mqtt.url if config.subscribed else 'none (no topic)'}")
    for entry in config.queues:
        source = f"probe   {entry.probe}" if entry.probe else f"topic   {entry.topic.text}"
        print(f"  {source} -> {entry.only_name or entry.name}")
    print(f"  listen  {config.http.url}")
    if not args.skip_secrets:
        print(f"  login   {'needed' if config.http.access().needs_login else 'none'}")
        print(f"  accept  {'on' if config.http.token() else 'off (no token)'}")
    print(f"  state   {config.state_dir or 'not kept (no state_dir)'}")
    return 0
