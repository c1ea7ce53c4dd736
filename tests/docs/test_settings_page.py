"""docs/settings.md holds the table that the settings' definitions give. Run this file to write it anew."""

from pathlib import Path

from streams.settings import Settings

PAGE = Path(__file__).parents[2] / "docs" / "settings.md"
HEADER = "| variable | default | meaning |\n|---|---|---|\n"


def page():
    rows = (
        f"| `METERCAST_{name.upper()}` | {shown(field.default)} | {field.description} |\n"
        for name, field in Settings.model_fields.items()
    )
    return PAGE.read_text().partition(HEADER)[0] + HEADER + "".join(rows)


def shown(default):
    return "" if default is None else f"`{str(default).lower() if isinstance(default, bool) else default}`"


def test_the_page_follows_the_definitions():
    assert PAGE.read_text() == page(), "run: python -m tests.docs.test_settings_page"


if __name__ == "__main__":
    PAGE.write_text(page())
