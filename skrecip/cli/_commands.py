"""The commands and their help."""

from typing import Any

import click

from skrecip._runtime import VERSION, use_dask_cluster
from skrecip.cli._options import CommandByTask, add_analysis_options, add_input_options
from skrecip.cli._terminal import handle_errors
lazy from skrecip.cli._handlers import run_fit, run_nodes, run_report, run_simulate


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(VERSION, prog_name="skrecip")
def main() -> None:
    """Tell how much a tie raises the odds of the reverse tie in a directed network.

    That is its reciprocity, rho: if A names B, the odds that B names A are exp(rho) times as high.
    It is adjusted for density, for each node's activity and popularity, and for groups.

    \b
    Examples:
      skrecip fit friends.xlsx
      skrecip report friends.xlsx -o report.html
      skrecip simulate --rho 2 | skrecip fit -
    """  # noqa: D301 (click reads \b as "do not rewrap")


@main.command(cls=CommandByTask, short_help="Estimate and test the reciprocity of each file.")
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@click.option(
    "--json",
    "as_json",
    is_flag=True,
    help="Print JSON: an object for one file, a list for several.",
)
@click.option("--csv", "as_csv", is_flag=True, help="Print CSV, a row for each file and group.")
@add_analysis_options
def fit(files: tuple[str, ...], as_json: bool, as_csv: bool, **options: Any) -> None:
    """Estimate and test the reciprocity rho of each FILE ('-' is standard input).

    FILE is a list of ties, a matrix, or a row of names for each person: in CSV, Excel, Parquet,
    Stata, SPSS, R, JSON, SQLite, Pajek, UCINET, GML, GraphML and more. A directory is one table.
    Most files need no option.

    Groups inflate reciprocity, so the estimate is adjusted for any communities that the ties show,
    and its interval allows for residual homophily and for a hierarchy. +/- is one standard error.

    \b
    Examples:
      skrecip fit class.xlsx
      skrecip fit follows.txt.gz --json
      skrecip fit ratings.csv --weight score --min-weight 4
      skrecip fit ties.csv --nodes people.csv --adjust-for school
      skrecip fit mail.csv --time sent
      skrecip fit mail.csv --time sent --every month --changes
      skrecip fit class-*.csv --pool
      skrecip fit follows.csv --nodes users.csv --treatment arm
    """  # noqa: D301
    with handle_errors(), use_dask_cluster(options["scheduler"]):
        if as_json and as_csv:
            raise ValueError("--json and --csv both set the output. Use one.")
        run_fit(files, options, "json" if as_json else "csv" if as_csv else "text")


@main.command(
    cls=CommandByTask, short_help="Write one HTML page, with plots and a methods paragraph."
)
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@click.option(
    "-o",
    "--output",
    metavar="FILE",
    default="report.html",
    help="The page to write.  [default: report.html]",
)
@add_analysis_options
def report(files: tuple[str, ...], output: str, **options: Any) -> None:
    """Write one self-contained HTML page on FILE, with plots and a methods paragraph.

    It shows the same results as `skrecip fit`. It adds the bootstrap and the check of the
    model where they are quick; --bootstrap and --gof run them at any size. Of several networks
    it draws rho over them.

    \b
    Examples:
      skrecip report class.xlsx -o class.html
      skrecip report blogs.gml --groups leaning
    """  # noqa: D301
    with handle_errors(), use_dask_cluster(options["scheduler"]):
        run_report(files, options, output)


@main.command(cls=CommandByTask, short_help="Score how much each node returns ties.")
@click.argument("file")
@click.option(
    "-o",
    "--output",
    metavar="FILE",
    default="-",
    help="Where to write.  [default: standard output]",
)
@add_input_options
def nodes(file: str, output: str, **options: Any) -> None:
    """Score how much each node of FILE reciprocates, given its degrees, as CSV.

    The score is how far the node's rho lies above the network's, shrunk toward 0.

    \b
    Examples:
      skrecip nodes ties.csv -o scores.csv
      skrecip nodes ties.csv --nodes people.csv --adjust-for office
    """  # noqa: D301
    with handle_errors(), use_dask_cluster(options["scheduler"]):
        run_nodes(file, options, output)


@main.command(short_help="Draw a random network whose reciprocity is known.")
@click.option(
    "-n",
    "--n-nodes",
    "--nodes",
    type=click.IntRange(1),
    metavar="N",
    help="Nodes.  [default: 1000]",
)
@click.option("--rho", type=float, help="Reciprocity.  [default: 0, or that of --like]")
@click.option(
    "--like", metavar="FILE", help="Rewire this network: keep its labels, degrees and reciprocity."
)
@click.option("--gamma", type=float, help="Log-odds of a tie.  [default: log(log(n) / n)]")
@click.option("--mean-degree", type=float, help="Arcs per node, instead of --gamma.")
@click.option("--theta", type=float, help="Extra log-odds of a tie within a group.")
@click.option(
    "--groups",
    type=click.IntRange(1),
    metavar="K",
    help="Equal groups of consecutive nodes.  [default: 2]",
)
@click.option(
    "--seed",
    "random_state",
    type=click.IntRange(0),
    metavar="N",
    help="Seeds the draw.  [default: a new network each time]",
)
@click.option(
    "-o",
    "--output",
    metavar="FILE",
    default="-",
    help="A CSV edge list, gzipped if it ends in .gz; or .npz, which keeps isolated nodes.  "
    "[default: standard output]",
)
def simulate(output: str, like: str | None, **model: Any) -> None:
    """Draw a network from the p1 model, with alpha ~ N(0, 1) and beta ~ U(-1, 1).

    \b
    Examples:
      skrecip simulate --rho 2 --mean-degree 20 --seed 0 | skrecip fit -
      skrecip simulate -n 1000000 --mean-degree 10 --rho 5 -o large.npz
      skrecip simulate --like private.csv -o synthetic.csv
    """  # noqa: D301
    with handle_errors():
        run_simulate(output, like, model)
