"""The few elements that the panels share."""

from collections.abc import Awaitable, Callable
from typing import Any

from nicegui import ui


def button(words: str, action: Callable[[], Any], strong: bool = False) -> ui.button:
    return ui.button(words, on_click=action).props(
        f"no-caps {'unelevated' if strong else 'outline'}"
    )


def raw_html(classes: str) -> ui.html:
    """For what `markup` has escaped."""
    return ui.html("", sanitize=False).classes(classes)


def set_choices(select: ui.select, choices: list[str]) -> None:
    if select.options != choices:
        select.set_options(choices, value=select.value if select.value in choices else None)


class Confirmation:
    def __init__(self) -> None:
        self._action: Callable[[], Awaitable[None]] | None = None
        with ui.dialog() as self._dialog, ui.card():
            self._question = ui.label()
            with ui.row():
                button("Confirm", self._confirm, strong=True)
                button("Back", self._dialog.close)

    def ask(self, question: str, action: Callable[[], Awaitable[None]]) -> None:
        self._question.text, self._action = question, action
        self._dialog.open()

    async def _confirm(self) -> None:
        action, self._action = self._action, None
        self._dialog.close()
        if action:
            await action()
