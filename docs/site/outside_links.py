"""A MkDocs hook. Pages link to files outside docs/, as they must to work in a clone; the site gets a copy of each."""

import posixpath
import re
from pathlib import Path

from mkdocs.structure.files import File, InclusionLevel

ROOT = Path(__file__).resolve().parents[2]
COPIES = "repository"
_LINK = re.compile(r"(?<=\]\()(?!https?:)[^)#\s]+")
_LANGUAGES = {".py": "python", ".cpp": "cpp", ".toml": "toml", ".txt": "cmake"}


def _place(link: str, page: str) -> tuple[str, str | None]:
    """Where a link on a page leads in the site and, if that is a copy, the file in the repository."""
    folder = posixpath.dirname(page)
    folder = folder.removeprefix(COPIES).lstrip("/") if page.startswith(COPIES) else f"docs/{folder}"
    path = posixpath.normpath(posixpath.join(folder, link))
    if path.startswith("docs/"):
        return path.removeprefix("docs/"), None
    return f"{COPIES}/{path.removesuffix('.md')}.md", path


def on_files(files, config):
    links = {
        _place(link, page.src_uri)
        for page in files.documentation_pages()
        for link in _LINK.findall(page.content_string)
    }
    for place, path in links:
        # A file that is missing gets no copy, so MkDocs reports the link to it.
        if path is not None and (source := ROOT / path).is_file():
            text = source.read_text("utf-8")
            if source.suffix != ".md":
                text = f"# {path}\n\n````{_LANGUAGES.get(source.suffix, '')}\n{text}````\n"
            files.append(File.generated(config, place, content=text, inclusion=InclusionLevel.NOT_IN_NAV))
    return files


def on_page_markdown(markdown, page, **_):
    own = page.file.src_uri

    def moved(link):
        place, _ = _place(link[0], own)
        return posixpath.relpath(place, posixpath.dirname(own) or ".")

    return _LINK.sub(moved, markdown)
