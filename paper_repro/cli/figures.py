"""``paper-repro figures``."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from ..errors import InputError
from .output import FAILED
from .progress import Display

Out = Annotated[Path, Option(help="The folder of the figures.", metavar="DIR")]
DataDir = Annotated[
    Path | None, Option(help="The folder of the public data sets [default: PAPER_REPRO_DATA].", metavar="DIR")
]
Download = Annotated[bool, Option("--download", help="Fetch the public data sets that are missing.")]


def figures(
    names: Annotated[
        list[str] | None, Argument(help="The figures to make [default: all].", metavar="[NAME]...")
    ] = None,
    out: Out = Path("figures"),
    full: Annotated[bool, Option("--full", help="Also run on the large public data sets.")] = False,
    check: Annotated[
        bool, Option("--check", help="Write nothing; compare a fresh run with the CSVs in --out.")
    ] = False,
    data_dir: DataDir = None,
    download: Download = False,
) -> None:
    """Run the experiments, and write each figure as PNG and PDF with its data as CSV."""
    with Display() as display:
        agree = make_figures(display, names, out, full, check, data_dir, download)
    if not agree:
        raise Exit(FAILED)


def make_figures(
    display: Display,
    names: list[str] | None = None,
    out: Path = Path("figures"),
    full: bool = False,
    check: bool = False,
    data_dir: Path | None = None,
    download: bool = False,
) -> bool:
    """False if ``check`` found a difference."""
    from proofs_checks import errata_figure

    from .._checks import choice
    from ..experiments import EXPERIMENTS, experiment

    known = {e.name: e for e in (*EXPERIMENTS, errata_figure.EXPERIMENT)}
    plan = experiment.plan([known[choice(name, "figure", known)] for name in names or known], full)
    if not plan:
        raise InputError("that figure is made only with --full")
    if not check:
        out.mkdir(parents=True, exist_ok=True)
        experiment.read_manifest(out)
    elif missing := [name for name in plan if not (out / f"{name}.csv").is_file()]:
        raise InputError(f"there is no {out / missing[0]}.csv to compare with; name its folder with --out")
    agree, matches = True, f"matches within {experiment.RTOL:g} relative + {experiment.ATOL:g}"
    for results in display.track(experiment.run_all(plan, data_dir, download), "Running the experiments", len(plan)):
        if check:
            difference = results.difference(out)
            agree &= difference is None
            line = f"{results.name}: {difference or matches}"
        else:
            results.save(out)
            line = str(out / f"{results.name}.png")
        with display.paused():
            print(line)
    return agree
