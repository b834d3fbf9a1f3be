"""`mg1-agent demo`: simulated queues and the daemon, with nothing to set up."""

import argparse


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "A queue that gets more traffic or more workers stays green. One that gets slower turns red."
    )
    parser.add_argument(
        "--listen",
        metavar="HOST:PORT",
        default="127.0.0.1:29464",
        help="where the status page and the metrics are (default: %(default)s; port 0 picks a free one)",
    )


def execute(args: argparse.Namespace) -> int:
    import asyncio
    import logging

    from mg1_agent.addresses import Address
    from mg1_agent.sources import demo

    logging.getLogger("mg1_agent").setLevel(logging.ERROR)  # the screen tells what the log would
    asyncio.run(demo.run(Address.parse(args.listen)))
    return 0
