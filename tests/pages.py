"""Run the Python blocks of a Markdown page, top to bottom, as one notebook.

`python -m tests.pages PAGE...` also rewrites each block's output: the ```text block and the picture that
follow it. Pictures go into the folder `pictures` beside the page.
"""

import contextlib
import io
import re
import sys
import tempfile
import types
import warnings
from pathlib import Path

import matplotlib.pyplot as plt

BLOCK = re.compile(
    r"^```python\n(?P<code>.*?)^```\n(?:\n```text\n.*?^```\n)?(?:\n!\[(?P<alt>[^\n]*?)\]\(pictures/(?P<file>[^)]+)\)\n)?",
    re.DOTALL | re.MULTILINE,
)


def run(page, pictures):
    """The page's text with fresh outputs. It runs in the current folder."""
    plt.switch_backend("agg")
    module = sys.modules["notebook"] = types.ModuleType("notebook")

    def execute(match):
        with contextlib.redirect_stdout(io.StringIO()) as printed, warnings.catch_warnings():
            warnings.showwarning = lambda message, category, *_: print(f"{category.__name__}: {message}")
            exec(compile(match["code"], f"<{page.name}>", "exec"), vars(module))
        text = f"```python\n{match['code']}```\n"
        if printed.getvalue():
            text += "\n```text\n" + "".join(f"{line.rstrip()}\n" for line in printed.getvalue().splitlines()) + "```\n"
        if match["file"]:
            assert plt.get_fignums(), f"The block before {match['file']} draws nothing."
            plt.savefig(pictures / match["file"], dpi=80, bbox_inches="tight", metadata={"Software": None})
            text += f"\n![{match['alt']}](pictures/{match['file']})\n"
        plt.close("all")
        return text

    return BLOCK.sub(execute, page.read_text(encoding="utf-8"))


if __name__ == "__main__":
    for page in [Path(name).resolve() for name in sys.argv[1:]]:
        (page.parent / "pictures").mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            page.write_text(run(page, page.parent / "pictures"), encoding="utf-8")
