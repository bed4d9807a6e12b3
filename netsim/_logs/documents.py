"""JSON objects from a stream: one a line, behind a topic, in an array or pretty-printed."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

from pydantic_core import from_json

from netsim._logs.stream import MAX_LINE_CHARACTERS, too_long

BROKEN = "lines that are not valid JSON, or are cut short"
_OTHER_LINE = re.compile(r"\n[ \t\[\],]*[^\s\[\],].*(?=\n)")
_decode = json.JSONDecoder().raw_decode


def documents(blocks: Iterator[str], skipped: Counter[str]) -> Iterator[dict[str, Any]]:
    text, at, more, by_line = "\n", 0, True, True
    while True:
        while more and len(text) - at <= 2 * MAX_LINE_CHARACTERS:
            block = next(blocks, None)
            more = block is not None
            text, at = text[at:] + ("\n" if block is None else block), 0
        start = text.find("{", at, at + MAX_LINE_CHARACTERS)
        if start != at + 1:
            stop = start if start >= 0 else text.rfind("\n", at, at + MAX_LINE_CHARACTERS) + 1
            skipped[BROKEN] += len(_OTHER_LINE.findall(text, at, stop))
            if start < 0:
                if stop == len(text):
                    return
                if stop <= at + 1:
                    raise too_long()
                at = stop - 1
                continue
        if by_line:  # Twice as fast, but it must be told where the object ends.
            at = text.find("\n", start, start + MAX_LINE_CHARACTERS)
            try:
                yield from_json(text[start : max(at, start)])
                continue
            except ValueError:
                pass
        try:
            document, at = _decode(text, start)
        except (ValueError, RecursionError) as error:
            at = _after_broken(text, start)
            if max(at, getattr(error, "pos", 0)) - start > MAX_LINE_CHARACTERS and more:
                raise too_long() from None
            skipped[BROKEN] += 1
            continue
        if at - start > MAX_LINE_CHARACTERS:
            raise too_long()
        by_line = text[at : at + 1] == "\n" and text[start + 1] != "\n"
        yield document


def _after_broken(text: str, start: int) -> int:
    """The end of the line, or for a pretty-printed object the next one as far indented."""
    indent = text[text.rfind("\n", 0, start) + 1 : start]
    pretty = text[start + 1 : start + 2] == "\n" and not indent.strip()
    found = text.find(f"\n{indent}{{" if pretty else "\n", start)
    return found if found >= 0 else len(text) - 1
