"""`metercast tail`."""

from typing import Annotated

import typer

from forecasting.errors import BadInput, Unavailable
from metercast.cli.server_options import Config, Kafka, Prefix
from streams.messages.topics import OUTPUT_TOPICS, Topic


def command(
    topic: Annotated[str, typer.Argument(help=f"With or without its prefix: {', '.join(OUTPUT_TOPICS)}.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print each message as a JSON line.")] = False,
    key: Annotated[str | None, typer.Option(metavar="ID", help="Only this meter or group.")] = None,
    new: Annotated[bool, typer.Option("--new", help="Skip what the topic holds already.")] = False,
    exit_at_end: Annotated[
        bool, typer.Option("--exit", help="Stop at the end, and wait for no more.")
    ] = False,
    limit: Annotated[int | None, typer.Option(metavar="N", min=1, help="Stop after N messages.")] = None,
    timeout: Annotated[
        int | None,
        typer.Option(
            metavar="SECONDS", min=1, help="Stop after this long. Exit 1 if --limit or --exit is not met."
        ),
    ] = None,
    kafka: Kafka = None,
    prefix: Prefix = None,
    config: Config = None,
) -> None:
    """Print an output topic from its start, and follow it until Ctrl-C."""
    import asyncio
    from contextlib import aclosing, suppress

    from metercast.cli.message_lines import readable_line
    from metercast.terminal.running import run
    from streams.kafka.reading import read_topic
    from streams.settings import load_settings

    settings = load_settings(config, kafka=kafka, prefix=prefix)
    chosen = next((each for each in Topic if topic in (each, each.named(settings.prefix))), None)
    if chosen is None:
        raise BadInput(f"no topic {topic!r}: choose one of {', '.join(OUTPUT_TOPICS)}")

    printed, has_begun = 0, False

    async def print_messages() -> None:
        nonlocal printed, has_begun
        async with aclosing(
            read_topic(settings, chosen.named(settings.prefix), not exit_at_end, not new)
        ) as lots:
            async for records in lots:
                has_begun = True
                for record in records:
                    if record.value and (key is None or record.key == key.encode()):
                        line = (
                            record.value.decode(errors="replace")
                            if as_json
                            else readable_line(chosen, record.value)
                        )
                        print(line, flush=True)
                        if (printed := printed + 1) == limit:
                            return

    async def print_in_time() -> None:
        with suppress(TimeoutError):
            return await asyncio.wait_for(print_messages(), timeout)
        if not has_begun:
            raise Unavailable(f"nothing could be read from Kafka at {settings.kafka} within {timeout} s")
        if limit or exit_at_end:
            count = f"{printed:,} of {limit:,} messages" if limit else "not all of its messages"
            raise Unavailable(f"{chosen.named(settings.prefix)} gave {count} within {timeout} s")
        return None

    with suppress(KeyboardInterrupt):
        run(print_in_time() if timeout else print_messages())
