"""The arguments that say what to poll, which `probe` and `watch` share."""

import argparse
from collections.abc import Iterator
from pathlib import Path

from mg1_agent.cli import flags
from mg1_agent.probes import KINDS, Probe
from mg1_agent.samples import WORKLOAD

OF_WORKLOAD = ("qdisc", "gauge")
"""The kinds that read unfinished work, and not counts of jobs."""

_FILES = {
    "password_file": "holds the password; or set MG1_PROBE_PASSWORD",
    "token_file": "holds a page's bearer token; or set MG1_PROBE_TOKEN",
    "ca_file": "the authority that signed the server's certificate",
    "cert_file": "a client certificate",
    "key_file": "its key",
}


def add_kinds(parser: argparse.ArgumentParser) -> Iterator[tuple[str, argparse.ArgumentParser]]:
    """Each kind and its parser. The command adds its own flags, and `--queue`."""
    kinds = parser.add_subparsers(title="probes", dest="kind", metavar="KIND", required=True)
    for kind, server in KINDS.items():
        child = kinds.add_parser(
            kind, help=server.reads, description=f"Polls {server.reads}.", allow_abbrev=False
        )
        add = child.add_argument
        add("target", metavar="DEVICE" if kind == "qdisc" else "TARGET", help=f"such as {server.target}")
        if kind == "qdisc":
            add("--handle", help="a qdisc other than the root, as `tc qdisc show` prints it: 10:")
        elif kind == "gauge":
            add("metric", metavar="METRIC", help="""a name and labels: 'backlog_bytes{link="a"}'""")
        elif kind == "metrics":
            flags.add_field_flag(child, """a selector such as 'jobs_running{pool="a"}'""")
        add(
            "--interval",
            metavar="S",
            type=flags.positive_or_auto,
            help="seconds between polls (default: auto)",
        )
        if kind != "qdisc":
            group = child.add_argument_group("logging in to the server")
            for setting, meaning in _FILES.items():
                group.add_argument(f"--{setting.replace('_', '-')}", metavar="FILE", type=Path, help=meaning)
        yield kind, child


def queue_help(kind: str) -> str:
    server = KINDS[kind]
    return server.queue + (" (default: all that it finds)" if server.discovers else "")


def probe_of(args: argparse.Namespace) -> Probe:
    given = vars(args)
    return Probe(
        kind=args.kind,
        target=args.target,
        queue=args.queue,
        interval=args.interval,
        fields={WORKLOAD: args.metric} if "metric" in given else given.get("fields", {}),
        **{setting: given.get(setting) for setting in ("handle", *_FILES)},
    )
