"""The options that the commands share, and their order in --help and in the manual.

Their names and defaults are those of `analyze`, which is not imported, so that --help is quick.
"""

from collections.abc import Callable

import click

from skrecip.io import FORMATS

INPUT_OPTIONS = [
    click.option(
        "--source", metavar="COLUMN", help="The column of senders, by name or number from 1."
    ),
    click.option(
        "--target",
        metavar="COLUMN",
        multiple=True,
        help="The column of receivers. Repeat it if there are several, such as Friend 1, Friend 2.",
    ),
    click.option(
        "--weight",
        metavar="COLUMN",
        help="The column or edge attribute of weights; 'none' ignores them.",
    ),
    click.option(
        "--min-weight", type=float, metavar="X", help="Only weights of at least this are ties."
    ),
    click.option(
        "--outcome",
        metavar="COLUMN",
        multiple=True,
        help="For contests: the column that names the winner, or twice for the two scores. Arcs "
        "run from winner to loser, and a draw is no arc.",
    ),
    click.option(
        "--layer",
        metavar="NAME",
        multiple=True,
        help="The sheet, relation or wave, by name or number from 1. Repeat it for a network each.",
    ),
    click.option(
        "--format",
        type=click.Choice(FORMATS, case_sensitive=False),
        metavar="FORMAT",
        help=f"If the content does not tell: {', '.join(FORMATS)}.",
    ),
    click.option(
        "--nodes",
        metavar="FILE",
        help="A table with a row for each node, and columns such as its team or age.",
    ),
    click.option(
        "--header/--no-header", default=None, help="Whether the first row names the columns."
    ),
    click.option(
        "--encoding",
        metavar="NAME",
        help="The text encoding, such as cp1252 or utf-16.  [default: UTF-8]",
    ),
    click.option(
        "--where", metavar="COLUMN=VALUE", multiple=True, help="Keep only these rows. Repeatable."
    ),
    click.option(
        "--reverse-weight",
        metavar="COLUMN",
        help="If a row holds both directions: the weight from target to source.",
    ),
    click.option(
        "--reverse-where",
        metavar="COLUMN=VALUE",
        multiple=True,
        help="These rows run from target to source. Repeatable.",
    ),
    click.option(
        "--missing",
        metavar="CODE",
        multiple=True,
        help="A code for 'not known', such as 99. Repeatable.",
    ),
    click.option(
        "--by", metavar="COLUMN", multiple=True, help="One network for each value. Repeatable."
    ),
    click.option(
        "--time",
        metavar="COLUMN",
        help="The column of times. Alone, it gives rho within pairs; with --every or "
        "--split-at, a network for each window.",
    ),
    click.option(
        "--time-format",
        metavar="FORMAT",
        help="The strptime format of the times, such as %d/%m/%Y.",
    ),
    click.option(
        "--every",
        metavar="LENGTH",
        help="The window: hour, day, week, month, quarter, year, a length like 14d, or a number in "
        "the column's own units.",
    ),
    click.option(
        "--split-at",
        metavar="TIME",
        multiple=True,
        help="With --time, a network before this time and one from it on. Repeatable.",
    ),
    click.option(
        "--adjust-for",
        metavar="NAME|FILE",
        multiple=True,
        help="Adjust for known groups, such as teams: a column of the node table, or a file "
        "of nodes and labels. Repeatable.",
    ),
    click.option(
        "--engine",
        type=click.Choice(["auto", "sparse", "dense"]),
        help="How to count; the result is the same.",
    ),
    click.option("--n-jobs", type=int, metavar="N", help="Threads.  [default: all cores]"),
    click.option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster at this address."),
]
ANALYSIS_OPTIONS = [
    click.option(
        "--pool", is_flag=True, help="Pool several networks into one estimate, and compare them."
    ),
    click.option(
        "--within-pairs",
        is_flag=True,
        help="Compare each pair with itself over a log's time, which removes lasting homophily. "
        "--time and --every are then optional.",
    ),
    click.option(
        "--baseline",
        type=click.IntRange(2),
        metavar="N",
        help="With --time and --every: flag each window whose rho is unlike the N before it.",
    ),
    click.option(
        "--cross-reciprocity",
        is_flag=True,
        help="Take several networks as relations: is a tie of one kind returned with another?",
    ),
    click.option(
        "--treatment",
        metavar="NAME|FILE",
        help="Estimate the effect on rho of a treatment that was assigned to nodes at random.",
    ),
    click.option(
        "--control", metavar="VALUE", help="The control arm.  [default: 0, False or 'control']"
    ),
    click.option("--unit", metavar="NAME|FILE", help="The clusters of nodes that were randomized."),
    click.option("--changes", is_flag=True, help="Compare each network with the one before."),
    click.option(
        "--find-communities",
        is_flag=True,
        help="Search for communities even in a tiny network, or under --no-check.",
    ),
    click.option(
        "--no-check",
        is_flag=True,
        help="Skip the search for communities, and the exact test, unless a flag asks for them.",
    ),
    click.option(
        "--rho0",
        type=float,
        metavar="X",
        multiple=True,
        help="The value of rho to test. Repeat it for a grid.  [default: 0]",
    ),
    click.option(
        "--alternative",
        type=click.Choice(["two-sided", "less", "greater"]),
        help="Where rho lies if not at that value.  [default: two-sided]",
    ),
    click.option(
        "--method",
        type=click.Choice(["auto", "wald", "exact", "lrt"]),
        help="The test: by the standard error, by random networks with the same degrees, or by the "
        "likelihood ratio.  [default: auto, which is exact where there are too few ties for wald]",
    ),
    click.option(
        "--variance-method",
        type=click.Choice(["robust", "finite", "plugin", "sparse_limit", "simplified"]),
        metavar="NAME",
        help="The standard error. 'finite' takes all nodes to reciprocate alike, and 'robust' lets "
        "them differ; 'plugin', 'sparse_limit' and 'simplified' reproduce the paper.  "
        "[default: robust]",
    ),
    click.option(
        "--n-resamples",
        type=click.IntRange(1),
        metavar="N",
        help="Random networks for the exact test.  [default: 999]",
    ),
    click.option(
        "--n-steps",
        type=click.IntRange(1),
        metavar="N",
        help="Rewirings tried for each of those; raise it if a warning asks.",
    ),
    click.option(
        "--seed",
        type=click.IntRange(0),
        metavar="N",
        help="Seeds all that is random.  [default: 0]",
    ),
    click.option(
        "--confidence-level",
        type=click.FloatRange(0, 1, min_open=True, max_open=True),
        metavar="LEVEL",
        help="Level of the intervals.  [default: 0.95]",
    ),
    click.option(
        "--vary-with",
        metavar="TERM",
        multiple=True,
        help="Let rho vary with an attribute x of the two nodes: 'same(x)', 'absdiff(x)' or "
        "'sum(x)'; 'factor(x)' gives each level its own. Or name a column of --pairs. "
        "Repeatable.",
    ),
    click.option(
        "--pairs",
        metavar="FILE",
        help="A table with a row for each pair, and columns such as their distance, for "
        "--vary-with and --covariate.",
    ),
    click.option(
        "--weighted",
        is_flag=True,
        help="Add whether more is returned for more, and rho among the strong ties.",
    ),
    click.option(
        "--scale",
        type=click.Choice(["auto", "log", "linear"]),
        help="With --weighted, whether to take logarithms.  [default: auto]",
    ),
    click.option(
        "--zeros",
        type=click.Choice(["absent", "value"]),
        help="With --weighted, 'value' counts an absent arc as 0.  [default: absent]",
    ),
    click.option(
        "--shards",
        type=click.IntRange(1),
        metavar="N",
        help="Split the table into N shards, and count one at a time, to save memory.  "
        "[default: only if it would not fit]",
    ),
    click.option("--mle", is_flag=True, help="Add the maximum-likelihood estimate."),
    click.option(
        "--bias-correction/--no-bias-correction",
        default=None,
        help="With --mle, whether to correct its bias.  [default: yes, up to a size limit]",
    ),
    click.option(
        "--covariate",
        metavar="TERM",
        multiple=True,
        help="With --mle or --weighted, adjust for what makes ties likelier or heavier, such as "
        "'absdiff(age)'. Repeatable.",
    ),
    click.option(
        "--bootstrap",
        type=click.IntRange(2),
        metavar="N",
        help="Add a parametric bootstrap of N resamples.",
    ),
    click.option(
        "--gof",
        is_flag=True,
        help="Check the goodness of fit: are there more triangles, say, than the model explains?",
    ),
    click.option(
        "--groups",
        metavar="NAME|FILE",
        help="Add a rho for each group, named as for --adjust-for.",
    ),
    click.option(
        "--communities",
        type=click.IntRange(1),
        metavar="K",
        help="Split the nodes into K communities, and add a descriptive rho for each.",
    ),
    click.option(
        "--pool-method",
        type=click.Choice(["counts", "conditional"]),
        help="How groups or networks are pooled; 'conditional' suits tiny ones.  [default: counts]",
    ),
]

type Command = Callable[..., None]
# Most users need only the first task. Within a task, too, the commoner options come first.
TASKS = {
    "Most used": "--output --adjust-for --nodes --source --target --json --csv --help",
    "Say how to read the table": (
        "--where --layer --weight --min-weight --missing --header --encoding --format "
        "--outcome --reverse-weight --reverse-where"
    ),
    "Use the times of a log": "--time --time-format --within-pairs --every --split-at --baseline",
    "Compare or pool several networks": "--by --changes --pool --pool-method --cross-reciprocity",
    "Analyze an experiment": "--treatment --control --unit",
    "Groups and communities": "--groups --find-communities --no-check --communities",
    "Use the weights": "--weighted --scale --zeros",
    "Ask with whom ties are returned": "--vary-with --pairs --mle --bias-correction --covariate",
    "Test and check": (
        "--method --rho0 --alternative --confidence-level --gof --bootstrap --variance-method "
        "--n-resamples --n-steps --seed"
    ),
    "Large networks": "--shards --scheduler --n-jobs --engine",
}


def add_input_options(command: Command) -> Command:
    """Give a command the options for reading and counting."""
    for option in reversed(INPUT_OPTIONS):
        command = option(command)
    return command


def add_analysis_options(command: Command) -> Command:
    """Give a command those, and the options of an analysis."""
    for option in reversed(ANALYSIS_OPTIONS):
        command = option(command)
    return add_input_options(command)


class CommandByTask(click.Command):
    """A command with too many options for one list."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """Write a section for each task."""
        for task, rows in group_options_by_task(ctx).items():
            with formatter.section(task):
                formatter.write_dl(rows, col_max=24)


def group_options_by_task(context: click.Context) -> dict[str, list[tuple[str, str]]]:
    """Return each option's flags and help by task; one that has no task is under "Options"."""
    remaining = {
        max(option.opts, key=len): record
        for option in context.command.get_params(context)
        if isinstance(option, click.Option) and (record := option.get_help_record(context))
    }
    tasks = TASKS if isinstance(context.command, CommandByTask) else {}
    sections = {
        task: [remaining.pop(flag) for flag in flags.split() if flag in remaining]
        for task, flags in tasks.items()
    }
    sections["Options"] = list(remaining.values())
    return {task: rows for task, rows in sections.items() if rows}
