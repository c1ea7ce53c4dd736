"""`metercast rebuild-groups`."""

from metercast.cli.server_options import Config, Prefix, Redis


def command(redis: Redis = None, prefix: Prefix = None, config: Config = None) -> None:
    """Sum the groups' totals and the dispatches anew from their meters. Stop the workers first."""
    from metercast.terminal.progress import progress
    from metercast.terminal.running import run
    from streams.processing.rebuild import rebuild_groups
    from streams.settings import load_settings

    settings = load_settings(config, redis=redis, prefix=prefix)
    with progress("summing meters", None) as advance:
        groups, wrong, dispatches = run(rebuild_groups(settings, advance))
    print(f"Groups checked: {groups:,}. Corrected: {wrong:,}. Dispatches corrected: {dispatches:,}.")
    print("Start the workers to publish what has changed.")
