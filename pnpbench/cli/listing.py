"""The tables of `pnpbench list`, apart from the others, which need pandas and scipy."""

from typing import Any

from pnpbench.cli.terminal import new_console, new_table


def print_components(listed: list[dict[str, Any]]) -> None:
    console = new_console()
    for kind in dict.fromkeys(item["kind"] for item in listed):
        table = new_table(f"{kind.capitalize()}s", "")
        for item in (item for item in listed if item["kind"] == kind):
            parameters = ", ".join(
                f"{key} (required)" if about["required"] else f"{key}={about['default']}"
                for key, about in item["parameters"].items()
            )
            lines = [
                item["summary"],
                parameters,
                item["reason"] and f"Unavailable: {item['reason']}",
            ]
            style = None if item["available"] else "yellow"
            table.add_row(item["name"], "\n".join(filter(None, lines)), style=style)
        console.print(table, "")
