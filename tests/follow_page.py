"""Follow a page of the manual from top to bottom, as its reader would. test_manual.py runs this.

    python follow_page.py STEPS.json

Each step is a kind and a text: see `steps` in test_manual.py.
"""

import contextlib
import doctest
import io
import json
import re
import subprocess
import sys
from pathlib import Path

FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def follow(steps):
    namespace, printed = {"__name__": "__main__"}, ""
    for kind, text, name in steps:
        if kind == "save":
            Path(name).write_text(text, "utf-8")
        elif kind == "sh":
            done = subprocess.run(["bash", "-ec", text], stdout=subprocess.PIPE, text=True)
            printed = done.stdout
            assert done.returncode == 0, f"{text}\nexited with {done.returncode}:\n{printed}"
        elif kind == "python":
            with contextlib.redirect_stdout(io.StringIO()) as output:
                exec(compile(text, name, "exec"), namespace)
            printed = output.getvalue()
        elif kind == "pycon":
            examples = doctest.DocTestParser().get_doctest(text, namespace, name, None, 0)
            runner = doctest.DocTestRunner(optionflags=FLAGS)
            assert not runner.run(examples, clear_globs=False).failed
            namespace = examples.globs
        elif kind == "output":
            parts = [re.escape(" ".join(part.split())) for part in text.split("...")]
            assert re.search(".*".join(parts), " ".join(printed.split())), (
                f"The page shows:\n{text}\nbut this was printed:\n{printed}"
            )


if __name__ == "__main__":
    follow(json.loads(Path(sys.argv[1]).read_text("utf-8")))
