"""So that pages stay plain Markdown, the site takes the README and the files that they link to."""

import re
from pathlib import Path
from typing import Any

import griffe
from mkdocs.structure.files import File

ROOT = Path(__file__).parent.parent
DOCS = ROOT / "docs"


def _links_out_of_docs(page: str) -> re.Pattern[str]:
    """Matches a link from this page to a file of the repository that is not under docs/."""
    up = re.escape("../" * page.count("/"))
    return re.compile(rf"\]\(({up})\.\./([\w./-]+)\)")


def on_files(files: Any, config: Any) -> Any:
    for name, in_site in {"README.md": "index.md", "CONTRIBUTING.md": "CONTRIBUTING.md"}.items():
        text = (ROOT / name).read_text(encoding="utf-8")
        text = re.sub(r'(\]\(|src=")docs/', r"\1", text)
        files.append(File.generated(config, in_site, content=text))
    linked = set()
    for page in DOCS.rglob("*.md"):
        pattern = _links_out_of_docs(page.relative_to(DOCS).as_posix())
        linked |= {path for _, path in pattern.findall(page.read_text(encoding="utf-8"))}
    for path in linked:
        files.append(File.generated(config, f"source/{path}.txt", abs_src_path=str(ROOT / path)))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    return _links_out_of_docs(page.file.src_uri).sub(r"](\1source/\2.txt)", markdown)


class Examples(griffe.Extension):
    """Shows a docstring's "Example" as code. Only the plural is known as a section."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring:
            obj.docstring.value = obj.docstring.value.replace("\nExample:\n", "\nExamples:\n")
