"""`mg1-agent run`: the daemon."""

import argparse
import signal
from pathlib import Path


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Flags override the file. SIGHUP reloads it; SIGTERM and Ctrl-C stop the agent."
    parser.add_argument("-c", "--config", type=Path, metavar="FILE", help="the configuration, in YAML")
    parser.add_argument("--broker", metavar="URL", help="default: mqtt://localhost:1883")
    parser.add_argument(
        "--topic", metavar="PATTERN", help="default: mg1/{queue}/workload and mg1/{queue}/jobs"
    )
    parser.add_argument("--listen", metavar="HOST:PORT", help="default: 127.0.0.1:29464")
    parser.add_argument("--shard", metavar="I/N", default="0/1", help="be agent I of N, counted from 0")


def execute(args: argparse.Namespace) -> int:
    signal.signal(signal.SIGHUP, signal.SIG_IGN)  # an early reload must not end the agent as it loads

    import asyncio

    from mg1_agent.service import config, logs, process
    from mg1_agent.shards import Shard

    def read() -> config.Config:
        return config.override(
            config.load(args.config), broker=args.broker, topic=args.topic, listen=args.listen
        )

    shard = Shard.parse(args.shard)
    logs.log_to_stderr()
    return asyncio.run(process.serve(read, shard))
