"""A Sphinx extension that lists the packages' source in the built book, so that links to it work offline."""

import inspect
from importlib import import_module
from pathlib import Path

from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexers import PythonLexer

import paper_repro
import proofs_checks
from paper_repro.notebook.display import source_url

_PAGE = """<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<title>{name}</title><style>{style} .linenos {{ color: #888 }} span:target {{ background: #FFE08A; scroll-margin: 4em }}
</style><p><a href="../map.html">The map of the paper</a> · <b>{name}</b></p>{code}</html>"""


def _api_link(domain, info):
    thing = import_module(info["module"])
    for name in info["fullname"].split("."):
        thing = getattr(thing, name, None)
    thing = getattr(thing, "fget", thing)
    ours = (inspect.isclass(thing) or inspect.isfunction(thing)) and thing.__module__.startswith(("paper_", "proofs_"))
    return source_url(thing) if ours else None


def _write(app, exception):
    folder = Path(app.outdir, "source")
    folder.mkdir(exist_ok=True)
    formatter = HtmlFormatter(linenos="inline", linespans="line")
    for package in (paper_repro, proofs_checks):
        root = Path(package.__file__).parent
        for path in root.rglob("*.py"):
            name = ".".join(path.relative_to(root.parent).with_suffix("").parts).removesuffix(".__init__")
            code = highlight(path.read_text(encoding="utf-8"), PythonLexer(), formatter)
            page = _PAGE.format(name=name, style=formatter.get_style_defs(".highlight"), code=code)
            (folder / f"{name}.html").write_text(page, encoding="utf-8")


def setup(app):
    app.setup_extension("sphinx.ext.linkcode")
    app.connect("config-inited", lambda app, config: setattr(config, "linkcode_resolve", _api_link))
    app.connect("build-finished", _write)
    return {"parallel_read_safe": True}
