"""Bookmarks: views named by one character, kept relative to the centre so that they fit any window."""

from collections.abc import Callable

from bigdataviewer.geometry import translation
from bigdataviewer.viewer.model.navigation import oriented
from bigdataviewer.viewer.model.session import Prompt, Session


def ask_to_set(session: Session) -> None:
    def store(name: str) -> None:
        x, y = session.state.centre
        bookmark = translation((-x, -y, 0)) @ session.state.transform
        session.change(bookmarks={**session.state.bookmarks, name: bookmark})

    _ask(session, "set bookmark: ", store)


def ask_to_visit(session: Session) -> None:
    def visit(name: str) -> None:
        if (bookmark := session.state.bookmarks.get(name)) is not None:
            centre = session.state.centre
            session.fly(translation((*centre, 0)) @ bookmark, centre)

    _ask(session, "go to bookmark: ", visit)


def ask_to_orient(session: Session) -> None:
    def orient(name: str) -> None:
        if (bookmark := session.state.bookmarks.get(name)) is not None:
            session.fly(oriented(session.main_view, session.pivot, bookmark), session.pivot)

    _ask(session, "go to bookmark orientation: ", orient)


def answer(session: Session, name: str | None) -> None:
    """End the prompt with a name, or cancel it with None."""
    prompt, session.prompt = session.prompt, None
    if prompt is not None and name is not None:
        prompt.answer(name)
        session.say(prompt.text + name, "answer")
    session.notify()


def _ask(session: Session, text: str, on_answer: Callable[[str], None]) -> None:
    session.prompt = Prompt(text, on_answer)
    session.notify()
