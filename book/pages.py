"""How the book's cells show things. What they show is computed by the package."""

import html
import io
import os
import re
from pathlib import Path

import matplotlib
import pandas as pd
from IPython.display import HTML, Image, Markdown, display

from paper_repro import benchmarks
from paper_repro.experiments import EXPERIMENTS, style
from paper_repro.experiments.experiment import read_manifest

COMMITTED = Path(__file__).parents[1] / "figures"


def stored(name):
    """A figure's table: from the run of `paper-repro reproduce` that is building the book, else the committed one."""
    fresh = Path(os.environ.get("PAPER_REPRO_FIGURES", COMMITTED)) / f"{name}.csv"
    return pd.read_csv(fresh if fresh.exists() else COMMITTED / f"{name}.csv")


def picture(figure):
    with matplotlib.rc_context(style.RC), io.BytesIO() as png:
        figure.savefig(png, format="png")
        display(Image(png.getvalue()))


def show(name, experiment=None):
    """Replot a stored table, with the caption that its numbers give."""
    experiment = experiment or next(e for e in EXPERIMENTS if e.name == name.removesuffix("-full"))
    table = stored(name)
    picture(experiment.figure(table))
    question, answer = html.escape(experiment.question), html.escape(experiment.answer(table))
    display(HTML(f'<p style="font-size: 0.9em"><b>{question}</b> {answer}</p>'))


def plot(results):
    """The error of some results by passes, given as {label: result}."""
    with matplotlib.rc_context(style.RC):
        figure, ((axes,),) = style.panels(1, 1, 2.2)
        colours = (style.BLUE, style.RED, style.GREEN, style.ORANGE)
        for (label, result), colour, dashes in zip(results.items(), colours, ("-", "--", "-.", ":"), strict=False):
            axes.semilogy(result.history["passes"], result.history["error"], color=colour, ls=dashes, label=label)
        axes.set(xlabel=style.PASSES, ylabel="relative error")
        style.legend(figure)
    picture(figure)


def _plain(text):
    return re.sub(r"([\\`*_\[\]<>|$])", r"\\\1", str(text))


def table(rows):
    """A list of dicts as a table."""
    lines = [list(rows[0]), *([_plain(cell) for cell in row.values()] for row in rows)]
    lines.insert(1, ["---"] * len(lines[0]))
    display(Markdown("\n".join(f"| {' | '.join(line)} |" for line in lines)))


def _evidence(check, outcome):
    if outcome.status != "passed":
        raise RuntimeError(f"{check.name} {outcome.status}: {outcome.detail}")
    assumes = f" *Assumes:* {_plain(check.assumes)}." if check.assumes else ""
    shows, found = _plain(check.shows), _plain(outcome.detail)
    return f"**Passed** `{check.name}` ({check.strength}). {shows}{assumes} *Found:* {found}."


def run(*checks):
    """Run checks now. One that does not pass stops the build."""
    body = "\n\n".join(_evidence(check, check.run()) for check in checks)
    display(Markdown(f"```{{admonition}} Executed\n:class: tip\n\n{body}\n```"))


def ledger(claims, outcomes):
    for claim in claims:
        parts = [f"**Statement.** {_plain(claim.statement)}"]
        for e in claim.errata:
            where, printed, corrected = map(_plain, (e.where, e.printed, e.corrected))
            parts.append(f"**Erratum**, {where}. Printed: {printed}. Corrected: {corrected}.")
        parts += [f"**Argument.** {_plain(claim.argument)}"] if claim.argument else []
        parts += [f"- {_evidence(check, outcomes[check])}" for check in claim.checks]
        body, verdict = "\n\n".join(parts), claim.verdict + ", beyond the paper" * claim.beyond
        display(Markdown(f"~~~{{dropdown}} `{claim.id}` {_plain(claim.title)}: {verdict}\n{body}\n~~~"))


def benchmark_overview():
    rows = stored("bench")
    picture(benchmarks.figure(rows))
    manifest = read_manifest(COMMITTED)
    machines = {entry["machine"] for entry in manifest.values() if "machine" in entry}
    missed = [
        f"{r.case} against {r.against} ({r.ratio:.2f}, aim {r.limit:g})"
        for r in rows[rows["ratio"] > rows["limit"]].itertuples()
    ]
    where = f"Measured on {_plain('; '.join(sorted(machines)))}. Versions are in `figures/manifest.json`."
    display(Markdown(f"{where} **Aims missed:** {_plain('; '.join(missed)) or 'none'}."))


def _amount(value, unit):
    if unit == "s" and value < 1:
        value, unit = 1e3 * value, "ms"
    return f"{float(f'{value:.3g}'):,g}\N{NO-BREAK SPACE}{unit}"


def benchmark(suite):
    rows = stored("bench").query("suite == @suite").fillna("")
    table(
        [
            {
                "Case": r.case,
                "Ours": _amount(r.ours, r.unit),
                "Against": f"{r.against}: {_amount(r.theirs, r.unit)}",
                "Ratio": f"{r.ratio:.3g}",
            }
            | ({"Detail": r.detail} if rows["detail"].any() else {})
            for r in rows.itertuples()
        ]
    )
