"""`mg1-agent check`: validates a configuration, and says what it means. It connects to nothing."""

import argparse
from pathlib import Path


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "It reads the secrets and certificates too, but does not contact the broker."
    parser.add_argument("-c", "--config", type=Path, metavar="FILE", help="the configuration, in YAML")


def execute(args: argparse.Namespace) -> int:
    from mg1_agent.service.config import load, secrets, verify

    config = load(args.config)
    verify(config)
    print(
        f"{args.config} is valid." if args.config else "No file was given (-c FILE); the defaults are valid."
    )
    print(f"  broker  {config.mqtt.url}")
    for entry in config.queues:
        print(f"  topic   {entry.topic.text} -> {entry.name}")
    print(f"  listen  http://{config.http.listen}")
    print(f"  accept  {'on' if secrets.token(config.http) else 'off (no token)'}")
    print(f"  state   {config.state_dir or 'not kept (no state_dir)'}")
    return 0
