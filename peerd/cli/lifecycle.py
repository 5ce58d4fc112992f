"""`run`, `stop`, `status` and `doctor`."""

from typing import Any

import click

from peerd.api.types import Status
from peerd.cli.options import shared
from peerd.cli.output import note, say, say_json, say_table
from peerd.cli.session import SHORT_ID, connect
from peerd.errors import PeerdError
from peerd.home import Home
from peerd.options import OPTIONS, Option
from peerd.units import counted, duration, size


def _flag(option: Option) -> click.Option:
    """The daemon reads the text, so that a flag, a variable and a key mean the same."""
    if option.kind == "switch":
        return click.Option([option.flag], is_flag=True, default=None, help=option.help)
    return click.Option(
        [option.flag], multiple=option.kind == "list", metavar=option.metavar, help=option.help
    )


@click.command(
    params=[_flag(option) for option in OPTIONS],
    epilog="Each option is also a key in the home's config.toml, and a variable PEERD_<OPTION>.",
)
@click.argument("shares", nargs=-1, metavar="[DIR]...", type=click.Path(readable=False))
@click.option("--detach", is_flag=True, help="Run in the background, and return once it is up.")
def run(detach: bool, **flags: Any) -> None:
    """Start this peer, sharing the folders given.

    Shares, the network and known peers are remembered: a bare `peerd run` comes back as it was.
    """
    from peerd.daemon import launch

    home = Home(shared().home)
    if detach:
        started = launch.detach(home, flags)
        _announce(started)
        _warn(started)
    else:
        launch.run(home, flags, _announce)


def _announce(status: Status) -> None:
    if shared().json:
        say_json(status)
        return
    note(f"{status.name} is running, and listens on {', '.join(status.listen)}.")
    if not (status.files or status.scanning):
        note("It shares no file yet. Put one in a shared folder, or run `peerd share add DIR`.")
    if status.peers:
        note(f"It has joined {counted(status.peers, 'peer')}. Try `peerd search WORDS`.")
    elif not status.joining:
        note(
            "`peerd invite` prints what another machine needs to join; `peerd web` opens the page."
        )


def _warn(status: Status) -> None:
    for warning in status.warnings:
        note(f"Warning: {warning}")


@click.command()
def stop() -> None:
    """Stop the daemon."""
    connect().stop()
    note("Stopped.")


@click.command()
def status() -> None:
    """Show who this peer is, and how it is doing."""
    now = connect().status()
    if shared().json:
        say_json(now)
        return
    network = [now.network, f"{counted(now.peers, 'peer')} connected"]
    network += ["serving as a hub"] if now.hub else []
    sharing = f"{counted(now.files, 'file')}, {size(now.bytes)}"
    if now.scanning:
        sharing += f" (scanning: {now.checked_files:,} checked, {size(now.hashed_bytes)} hashed)"
    if now.hashing:
        sharing += f", reading {now.hashing}"
    speeds = f"{size(now.download_speed)}/s down, {size(now.upload_speed)}/s up"
    rows = [
        ("Peer", f"{now.name} ({now.id[:SHORT_ID]}), up for {duration(now.uptime)}"),
        ("Network", ", ".join(network)),
        ("Listening", ", ".join(now.listen)),
        ("Sharing", sharing),
        ("Transfers", f"{now.transfers:,} unfinished, {speeds}"),
        ("Downloads", now.downloads),
        ("API", now.api),
    ]
    say_table(["", ""], rows)
    _warn(now)


@click.command()
def doctor() -> None:
    """Say what is wrong, and what to do about it.

    The exit status is 1 if there is a problem. Warnings do not count.
    """
    findings = connect().doctor()
    if shared().json:
        say_json(*findings)
    else:
        for finding in findings:
            say(f"{finding.level:<8} {finding.message}")
            if finding.advice:
                say(f"{'':<8} Next: {finding.advice}")
    if any(finding.level == "problem" for finding in findings):
        raise click.exceptions.Exit(PeerdError.exit_status)
