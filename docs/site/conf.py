"""Settings for `make docs`. Pages are read where they lie, so that their links work in a clone too.

The README is the home page, and docs/index.md gives the navigation.
"""

import re
import shutil
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[2]
_LINK = re.compile(r"\[(?P<text>[^\]\n]+)\]\((?!\w+:)(?P<target>[^)#\s]+)[^)]*\)")

project = html_title = "CLIC"
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "tutorials/*.md", "docs/site/*.rst"]
exclude_patterns = [".*", "build", "clic", "plugins", "tests"]
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

myst_heading_anchors = 4
smartquotes = False  # They would turn the -- of an option into a dash.
default_role = "code"
autodoc_default_options = {"members": True, "undoc-members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True
add_module_names = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_copy_source = html_show_copyright = False


def _navigation() -> str:
    lines = ["", "```{toctree}", ":hidden:", "docs/index", "```"]
    for section in (ROOT / "docs/index.md").read_text("utf-8").split("\n## ")[1:]:
        caption = section.partition("\n")[0]
        pages = [(ROOT / "docs" / link["target"]).resolve() for link in _LINK.finditer(section)]
        pages += sorted(ROOT.glob("docs/site/*.rst")) if caption == "Reference" else []
        lines += ["", "```{toctree}", ":hidden:", f":caption: {caption}"]
        lines += [*(page.relative_to(ROOT).with_suffix("").as_posix() for page in pages), "```"]
    return "\n".join(lines)


def _prepare_page(app: Any, name: str, source: list[str]) -> None:
    def within_site(link: re.Match[str]) -> str:
        """A link to code, which is not part of the site, becomes plain text."""
        target = (ROOT / name).parent.joinpath(link["target"]).resolve()
        shown = app.env.path2doc(str(target)) in app.env.found_docs or target.parent.name == "pictures"
        return link[0] if shown or not target.exists() else link["text"]

    source[0] = _LINK.sub(within_site, source[0]) + (_navigation() if name == root_doc else "")


def _skip_member(app: Any, scope: str, *_: Any) -> bool | None:
    """A bundled plugin's methods only carry out the contracts, which have their own page."""
    return True if scope == "class" and app.env.docname.endswith("bundled") else None


def _show_defaults(
    app: Any, kind: str, name: str, value: Any, options: Any, signature: str | None, returns: Any
) -> Any:
    """attrs writes NOTHING for a default that depends on other arguments."""
    return (signature.replace("=NOTHING", "=..."), returns) if signature else None


def _add_index(app: Any, error: Exception | None) -> None:
    if error is None:
        shutil.copy(app.outdir / f"{root_doc}.html", app.outdir / "index.html")


def setup(app: Any) -> None:
    app.connect("source-read", _prepare_page)
    app.connect("autodoc-skip-member", _skip_member)
    app.connect("autodoc-process-signature", _show_defaults)
    app.connect("build-finished", _add_index)
