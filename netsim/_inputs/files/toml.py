"""Parse TOML, with a guard against what would stall the parser and a hint for a common slip."""

import re
import tomllib
from typing import Any

BACKSLASH_HINT = (
    "a backslash starts an escape in \"double quotes\", so write / or use 'single quotes'"
)

_MAX_KEY_PARTS = 16
_STRING_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]|\\.|"(?!""))*+"{0,5}'
    r"|'''(?:[^']|'(?!''))*+'{0,5}"
    r'|"(?:[^"\\\n]|\\.)*+"?'
    r"|'[^'\n]*+'?"
    r"|#[^\n]*+",
    re.DOTALL,
)
_LONG_KEY = re.compile(rf"(?:\.[ \t]*+[\w-]++[ \t]*+){{{_MAX_KEY_PARTS}}}")


def parse_toml(text: str) -> dict[str, Any]:
    # The parser's time and memory grow with the square of a dotted key's length.
    if _LONG_KEY.search(_STRING_OR_COMMENT.sub("s", text)):
        raise ValueError(f"a dotted key has more than {_MAX_KEY_PARTS} parts, which is the limit")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise ValueError("it is nested too deeply to be a scenario") from None
    except tomllib.TOMLDecodeError as error:
        # tomllib gives the line only in its message, and none for an error at the document's end.
        number = re.search(r"at line (\d+)", str(error))
        lines = text.split("\n")
        line = lines[int(number[1]) - 1] if number else lines[-1]
        hint = f"; {BACKSLASH_HINT}" if re.search(r'^[^"]*".*\\', line) else ""
        raise ValueError(f"it is not valid TOML: {error}{hint}") from None
