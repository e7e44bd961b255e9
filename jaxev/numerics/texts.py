"""Options that take one text or several."""

from collections.abc import Iterable


def as_tuple(texts: str | Iterable[object]) -> tuple[str, ...]:
    """One text, or each of several, in a tuple. A lone text is not split into its letters."""
    if isinstance(texts, str):
        return (texts,)
    return tuple(str(text) for text in texts)
