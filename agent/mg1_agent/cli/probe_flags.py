"""The arguments that say what to poll, which `probe` and `watch` share."""

import argparse
from collections.abc import Iterator
from pathlib import Path

from mg1_agent.cli import flags
from mg1_agent.probes import KINDS, Probe
from mg1_agent.probes.declaration import Declaration

_FILES = {
    "password_file": "holds the password; or set MG1_PROBE_PASSWORD",
    "token_file": "holds a page's bearer token; or set MG1_PROBE_TOKEN",
    "ca_file": "the authority that signed the server's certificate",
    "cert_file": "a client certificate",
    "key_file": "its key",
}


def add_kinds(parser: argparse.ArgumentParser) -> Iterator[tuple[Declaration, argparse.ArgumentParser]]:
    """Each kind's declaration and its parser. The command adds its own flags, and `--queue`."""
    kinds = parser.add_subparsers(title="probes", dest="kind", metavar="KIND", required=True)
    for kind, declared in KINDS.items():
        child = kinds.add_parser(
            kind, help=declared.reads, description=f"Polls {declared.reads}.", allow_abbrev=False
        )
        add = child.add_argument
        add("target", metavar=declared.target_name, help=f"such as {declared.target}")
        if declared.selects and len(declared.fields) == 1:
            add("metric", metavar="METRIC", help="""a name and labels: 'backlog_bytes{link="a"}'""")
        elif declared.selects:
            flags.add_field_flag(child, """a selector such as 'jobs_running{pool="a"}'""")
        for option in declared.options:
            meaning = option.help.replace("%", "%%")
            if option.metavar is None:
                add(option.flag, action="store_const", const="true", help=meaning)
            else:
                default = "" if option.default is None else f" (default: {option.default})"
                add(option.flag, metavar=option.metavar, help=meaning + default)
        pace = "seconds between polls (default: auto)"
        add("--interval", metavar="S", type=flags.positive_or_auto, help=pace)
        if declared.logs_in:
            group = child.add_argument_group("logging in to the server")
            for setting, meaning in _FILES.items():
                group.add_argument(f"--{setting.replace('_', '-')}", metavar="FILE", type=Path, help=meaning)
        yield declared, child


def queue_help(declared: Declaration) -> str:
    return declared.queue + (" (default: all that it finds)" if declared.discovers else "")


def probe_of(args: argparse.Namespace) -> Probe:
    given, declared = vars(args), KINDS[args.kind]
    return Probe(
        kind=args.kind,
        target=args.target,
        queue=args.queue,
        interval=args.interval,
        fields={declared.fields[0]: args.metric} if "metric" in given else given.get("fields", {}),
        options={each.name: given[each.name] for each in declared.options if given[each.name] is not None},
        **{setting: given.get(setting) for setting in _FILES},
    )
