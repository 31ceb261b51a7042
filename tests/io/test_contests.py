"""Tables of contests give arcs from winner to loser, and triples give one network per relation."""

from collections import Counter
from random import Random

import numpy as np
import pandas as pd
import pytest

from skrecip import ReadError, read_network, read_networks
from skrecip.io import read_logs, scan_edges
from tests.io.known import (
    ARCS,
    LATER,
    PEOPLE,
    format_table,
    get_error_message,
    open_stream,
    parse_suggested_commands,
    read_arcs_without_warning,
    read_with_warnings,
)
from tests.networks import list_arcs

pytestmark = pytest.mark.filterwarnings("ignore:The network has weights")


def make_games(names=PEOPLE):
    """Return 150 games, each as its two sides and their scores."""
    rng = Random(0)
    return [(*rng.sample(names, 2), rng.randint(0, 5), rng.randint(0, 5)) for _ in range(150)]


def count_wins(games):
    return Counter((a, b) if x > y else (b, a) for a, b, x, y in games if x != y)


def get_weights(network):
    entries, nodes = network.weights.tocoo(), network.nodes
    arcs = zip(nodes[entries.row], nodes[entries.col], strict=True)
    return dict(zip(arcs, entries.data, strict=True))


def read_as_suggested(text):
    """Assert that `text` is refused, and read it with the first command that the error lists."""
    return read_with_warnings(text, **parse_suggested_commands(get_error_message(text))[0])[0]


GAMES = make_games()
WINS = count_wins(GAMES)
NUMBERS = [str(k) for k in range(1, 17)]


@pytest.mark.parametrize(
    "header",
    [
        "home_team away_team home_score away_score",
        "HomeTeam AwayTeam FTHG FTAG",
        "team1 team2 score1 score2",
        "Team Opponent GF GA",
        "Heim Gast Tore_Heim Tore_Gast",
        "local visitante goles_local goles_visitante",
        "player_a player_b a b",
        "host guest hp gp",
    ],
)
@pytest.mark.parametrize("names", [PEOPLE, NUMBERS])
def test_two_scores_are_refused_with_the_command_that_reads_them(header, names):
    games = make_games(names)
    rows = [(f"2024-05-{1 + k % 28:02}", *game) for k, game in enumerate(games)]
    text = format_table(("date", *header.split()), *rows)
    assert get_weights(read_as_suggested(text)) == count_wins(games)


def test_two_scores_without_a_header_are_refused():
    assert parse_suggested_commands(get_error_message(format_table(*GAMES)))[0] == {
        "outcome": ["3", "4"]
    }
    assert get_weights(read_with_warnings(format_table(*GAMES), outcome=[3, 4])[0]) == WINS


def test_scores_follow_their_names_and_an_unplayed_game_is_no_arc():
    text = format_table(
        ("home", "away", "home_goals", "away_goals"), *GAMES, ("Ann", "Zed", "", "NA")
    )
    network, _ = read_with_warnings(text, outcome=["away_goals", "home_goals"])
    assert (get_weights(network), network.n_nodes) == (WINS, len(PEOPLE) + 1)


@pytest.mark.parametrize(
    ("header", "codes"),
    [
        ("home away result", (1, -1, 0)),
        ("home away FTR", ("H", "A", "D")),
        ("home away winner", ("home", "away", "draw")),
        ("home away toto", (1, 2, "X")),
        ("White Black Result", ("1-0", "0-1", "1/2-1/2")),
        ("white black score", (1, 0, 0.5)),
        ("team opponent res", ("W", "L", "T")),
        ("model_a model_b winner", ("model_a", "model_b", "tie (bothbad)")),
        ("left right preferred", ("left", "right", "")),
        ("player1 player2 outcome", (1, 2, 0)),
        ("player1 player2 y", (1, -1, 0)),
        ("R_fighter B_fighter Winner", ("Red", "Blue", "Draw")),
    ],
)
@pytest.mark.parametrize("names", [PEOPLE, NUMBERS])
def test_a_result_code_is_refused_with_the_command_that_reads_it(header, codes, names):
    games = make_games(names)
    rows = [(a, b, codes[0 if x > y else 1 if x < y else 2]) for a, b, x, y in games]
    text = format_table(header.split(), *rows)
    assert get_weights(read_as_suggested(text)) == count_wins(games)


@pytest.mark.parametrize(
    ("header", "draw"),
    [("home away winner", "NA"), ("p1 p2 Sieger", "Draw"), ("actor recipient winner", "")],
)
@pytest.mark.parametrize("order", [(0, 1, 2), (2, 0, 1)])
@pytest.mark.parametrize("names", [PEOPLE, NUMBERS])
def test_a_column_of_winners_is_refused_with_the_command_that_reads_it(header, draw, order, names):
    games = make_games(names)
    rows = [header.split(), *((a, b, a if x > y else b if x < y else draw) for a, b, x, y in games)]
    text = format_table(*([row[k] for k in order] for row in rows))
    assert get_weights(read_as_suggested(text)) == count_wins(games)


@pytest.mark.parametrize("header", ["home away home.wins away.wins", "p1 p2 wins1 wins2"])
def test_the_wins_of_both_sides_are_offered_as_two_weights(header):
    text = format_table(header.split(), *GAMES)
    expected = {(a, b) for a, b, x, _ in GAMES if x} | {(b, a) for a, b, _, y in GAMES if y}
    assert list_arcs(read_as_suggested(text)) == expected


def test_two_waves_beside_numbered_endpoint_names_are_no_outcome():
    rows = [(a, b, 1 + k % 2) for k, (a, b, _, _) in enumerate(GAMES)]
    assert list_arcs(read_with_warnings(format_table(("node1", "node2", "k"), *rows))[0]) == {
        x[:2] for x in GAMES
    }


def test_named_endpoints_are_read_as_they_stand():
    text = format_table(("home", "away", "home_score", "away_score"), *GAMES)
    network, warnings = read_with_warnings(text, source="home", target="away")
    assert list_arcs(network) == {game[:2] for game in GAMES}
    assert "--outcome" in warnings


def test_a_winner_who_did_not_play_is_refused_unless_it_is_a_code():
    rows = [(a, b, a if x > y else b if x < y else "void") for a, b, x, y in GAMES]
    text = format_table(("home", "away", "winner"), *rows)
    assert "'void' in a row where it names neither" in get_error_message(text, outcome="winner")
    assert get_weights(read_with_warnings(text, outcome="winner", missing="void")[0]) == WINS


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"outcome": "x"}, "do not identify the winner"),
        ({"outcome": ["x", "x"]}, "one or two other columns"),
        ({"outcome": "z"}, "no column 'z'.*`outcome=`"),
        ({"outcome": "x", "reverse_weight": "y"}, "Use one"),
    ],
)
def test_an_outcome_that_does_not_fit_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        read_with_warnings(format_table(("home", "away", "x", "y"), *GAMES), **options)


def test_an_outcome_applies_to_parts_logs_and_pieces(tmp_path):
    frame = pd.DataFrame(make_games(range(16)), columns=["home", "away", "x", "y"])
    winners = np.where(frame["x"] > frame["y"], frame["home"], frame["away"])
    frame = frame.assign(winner=winners, day=frame.index % 2).query("x != y")
    frame.to_parquet(path := tmp_path / "games.parquet", index=False)
    expected = count_wins(frame.iloc[:, :4].to_numpy().tolist())
    days = read_networks(frame, by="day", outcome="winner")
    weights = sum((Counter(get_weights(day)) for day in days.values()), Counter())
    assert weights == expected
    events, _ = read_logs(frame, time="day", outcome=["x", "y"])[()]
    arcs = zip(events.nodes[events.tails], events.nodes[events.heads], strict=True)
    assert Counter(arcs) == expected
    piece = scan_edges(path, outcome="winner").parts[0]()
    assert Counter(map(tuple, piece.astype(int).to_numpy().tolist())) == expected
    with pytest.raises(ReadError, match="may be opponents"):
        scan_edges(path)


def build_draw_table(header, no, yes):
    rows = [(*((a, b) if x >= y else (b, a)), yes if x == y else no) for a, b, x, y in GAMES]
    return format_table(header.split(), *rows)


@pytest.mark.parametrize(
    ("header", "no", "yes"),
    [
        ("winner loser tie", False, True),
        ("Winner Loser Draw", 0, 1),
        ("winner_id loser_id is_tie", "N", "Y"),
        ("winner loser tied", "", "x"),
        ("winner loser result", "win", "draw"),
        ("actor recipient draw", "no", "yes"),
    ],
)
def test_a_flagged_draw_is_no_arc_and_the_flag_no_weight(header, no, yes):
    network, warnings = read_with_warnings(build_draw_table(header, no, yes))
    assert get_weights(network) == WINS
    assert "--weight" not in warnings


def test_equal_scores_beside_a_winner_and_one_hot_winners_are_refused():
    ranked = [(a, b, x, y) if x >= y else (b, a, y, x) for a, b, x, y in GAMES]
    one_hot = [(a, b, int(x > y), int(x < y), int(x == y)) for a, b, x, y in GAMES]
    for text in (
        format_table(("winner", "loser", "winner_score", "loser_score"), *ranked),
        format_table(
            ("model_a", "model_b", "winner_model_a", "winner_model_b", "winner_tie"), *one_hot
        ),
    ):
        assert get_weights(read_as_suggested(text)) == WINS


def test_a_rare_tie_flag_beside_other_names_is_refused():
    text = build_draw_table("dominant subordinate tie", 0, 1)
    assert get_weights(read_as_suggested(text)) == WINS


@pytest.mark.parametrize("name", ["number.wins", "wins", "n_wins", "Victories", "n"])
def test_a_count_of_wins_beside_a_period_is_the_weight(name):
    rows = [(k % 2 + 1, *arc, n) for k, (arc, n) in enumerate(WINS.items())]
    text = format_table(("month", "actor", "target", name), *rows, (1, "Ann", "Zed", 0))
    assert get_weights(read_with_warnings(text)[0]) == WINS


@pytest.mark.parametrize(
    ("header", "order"),
    [
        ("", (0, 1, 2)),
        ("", (1, 0, 2)),
        ("", (0, 2, 1)),
        ("head relation tail", (0, 1, 2)),
        ("head relation tail", (0, 2, 1)),
        ("subject predicate object", (0, 1, 2)),
        ("h r t", (0, 1, 2)),
    ],
)
def test_triples_are_refused_with_commands_for_each_relation_and_for_all(header, order):
    rows = [(a, "likes", b) for a, b in ARCS] + [(a, "asks", b) for a, b in LATER]
    rows = [header.split(), *rows] if header else rows
    text = format_table(*([row[k] for k in order] for row in rows), delimiter="\t")
    split, first, merged = parse_suggested_commands(get_error_message(text))
    networks = read_networks(open_stream(text), by=split["by"])
    assert {key: list_arcs(x) for key, x in networks.items()} == {
        "likes": {*ARCS},
        "asks": {*LATER},
    }
    assert read_arcs_without_warning(text, **first) == set(ARCS)
    assert list_arcs(read_with_warnings(text, **merged)[0]) == {*ARCS, *LATER}


def test_a_numbered_relation_between_numbered_nodes_is_no_target():
    rows = [(PEOPLE.index(a), k % 3, PEOPLE.index(b)) for k, (a, b) in enumerate(ARCS)]
    with pytest.raises(ReadError, match="--source 1 --target 3 --by 2"):
        read_network(open_stream(format_table(*rows)))
