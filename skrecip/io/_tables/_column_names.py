"""Evidence about the role of a column from its name."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Mapping, Sequence
from enum import Enum
from functools import lru_cache
from itertools import count, takewhile
from operator import eq

# The names of a source column and of its target column, the most reliable first.
_ENDPOINT_NAMES = [
    ("winner winningteam", "loser losingteam"),
    ("source src", "target tgt trg dst dest destination sink"),
    ("sender send", "receiver receive recipient recipients to"),
    ("ego", "alter"),
    ("pre presynaptic", "post postsynaptic"),
    ("nominator rater respondent chooser", "nominee nominated ratee rated chosen friend alter"),
    ("follower", "followee followed following"),
    ("caller citing giver payer", "callee cited taker payee receiver"),
    ("giver donor provider helper payer", "receiver recipient donee beneficiary"),
    ("lender creditor", "borrower debtor"),
    ("origin orig exporter", "destination dest importer"),
    ("actor reporter", "partner recipient receiver"),
    ("from", "to recipient recipients receiver"),
    ("tail vertex1", "head vertex2"),
    ("von quelle", "nach an zu ziel"),
    ("absender geber", "empfänger empfaenger nehmer"),
    ("origen emisor remitente", "destino receptor destinatario"),
    ("expéditeur expediteur émetteur emetteur", "destinataire récepteur recepteur"),
    ("donneur", "destinataire receveur"),
    ("home hometeam", "away awayteam visitor"),
    ("start", "end"),
]
_TRIPLE_NAMES = ("head subject", "tail object")  # the reverse of the convention in graph theory
_WEIGHT_NAMES = (
    "weight weights wt w value strength rating score sign count freq frequency synapses amount "
    "intensity tie gewicht peso poids"
)
# The first topic that shares a word with a column's name is its topic.
_TOPICS = {
    "part": "wave welle round period year jahr session season semester phase relation "
    "relationship relations rel predicate type kind layer network sign valence flow direction "
    "school class classroom village cohort site group city",
    "measure": "date datetime time timestamp ts month day week hour step onset terminus age "
    "duration seconds minutes hours days years distance dist lat lon latitude longitude size "
    "length",
    "amount": f"price cost income total volume quantity times wins {_WEIGHT_NAMES}",
}
_SOURCE_WORD = re.compile(
    "|".join(x for x, _ in [_TRIPLE_NAMES, *_ENDPOINT_NAMES]).replace(" ", "|")
)
_SENDER = re.compile(r"(?:sender|giver|donor|lender)(?:s|id)?|(?:send|giv|lend)ing")
_RECEIVER = re.compile(
    r"(?:receiver|recipient|borrower|(?:pay|call|nomin|ment|advis|invit|grant|trust|address)ee)"
    r"(?:s|id)?|(?:receiv|borrow)ing"
)
_NUMBER = re.compile(r"\d+(?:st|nd|rd|th)?|first|second|third|fourth|fifth")
_WAVE = re.compile(r"(?<![a-z])(wave|welle|round|time|year|w|t)[ _.]?\d+|(?<!\d)(19|20)\d\d(?!\d)")
_SERIAL = re.compile(r"(?:V|X|Var|col|column ?|\.\.\.)?(\d+)", re.IGNORECASE)


class NameCategory(Enum):
    """Patterns for the kinds of thing that a column name or a cell may denote."""

    NODE = (
        "(id|name|label|node|vertex|user|person|student|pupil|child|actor|agent|respondent|subject|"
        "participant|neuron|cell|root|account|member|employee|no|nr|number|ego|first|full|last)+s?"
    )
    NOMINEE = r".*(friend|nom(in|\d)|choice|alter|pick|named|peer|buddy|mate|contact|freund|amig).*"
    REJECTED = (
        r".*(\b(not|least|worst|nicht|menos|moins|pas)\b|dislike|reject|enem|avoid|ablehn|feind|"
        "recha[zc]|reje[ti]).*"
    )
    ITEM = "(item|movie|film|book|song|product|event|club|course|tag)(id|nr|no)?"
    COPIES = "b?cc(ids?|address(es)?|emails?|names?|recipients?)?"
    BOUND = "from|to|start|end|von"  # of a time interval, as often as of an arc
    INDEX = r"unnamed\d+|(index)?level0|index|idx|row(id|num(ber)?|names?)?"
    COUNTER = "start|end|begin|index|row"
    RELATION = r"r|p|rel|predicate|(relation(ship)?|edgetype)(id|type|name)?"
    BACKWARD = (
        r"rec(ei|ib|eb|v)\w*|rcv\w*|rx|reçu|gets?|got|imports?|in(coming|bound)?|erh[aä]lt\w*|"
        r"empfang\w*|eingehend"
    )
    TOTAL = "(grand|sub)?total[es]?|totaal|sum|summe|(ins)?gesamt|итого|всего|合計|合计"
    AGGREGATE = (
        "(the|restof|restofthe)?world|wld|all(countries|partners|others)?|everyone|everybody|"
        rf"others?|unknown|unspecified|nobody|eu2[578]|areasnes|totalall\w*|{TOTAL}"
    )
    WINNER = r"winn(er|ing).*|victor|won|sieger|gewinner|ganador|vainqueur"
    OPPONENT = r"(away|visit(or|ing|ante)|road|opp(onent)?|black|gast|ausw[aä]rts)(team|id|name)*"
    OUTCOME = r".*(result|outcome|winner|ergebnis|score).*|.*(win|won)|res|ftr|wl"
    SCORE = r".*(score|goal|point|pts|runs|tore|goles).*"
    WINS = r"(n|no|nr|num(ber)?|total|home|away|fights|bouts)?(of)?(wins|won|victories)(count|n)?"
    DRAW = r"(is|was)?(draw[ns]?|tie[ds]?|remis|unentschieden|empate|undecided)(flag|game|bothbad)?"
    TIME = (
        "(event|start|sent|unix|epoch)?(t|ts|time(stamp|step)?|date(time)?|step|tick|when|sent|"
        "onset|zeit|temps|tiempo)(s|ms|secs?|seconds|utc)?"
    )
    INSTANT = ".*(time|stamp|date|created|edat$|sentat$|utc|epoch|unix).*"
    DAY = r"(\w*day|date|week|month|year|tag|datum|jour|d[ií]a|fecha)\w{0,6}|d"
    CALENDAR_UNIT = "(event|start|sent|unix|epoch)?(day|week|month|year)s?"
    WAVE = "wave|welle|round|period|session|frame|second|minute|hour"
    BIRTH_DATE = ".*(birth|born).*|dob"
    ID_OR_DURATION = ".*(id|no|nr|num|number|key|phone)|dur.*|.*(duration|length|delay|latency).*"

    def matches(self, name: str) -> bool:
        """Return whether `name` is in this category, however its words are joined."""
        is_phrase = self is NameCategory.REJECTED
        text = " ".join(split_words(name)) if is_phrase else fold_name(name)
        return re.fullmatch(self.value, text) is not None


@lru_cache(maxsize=4096)
def fold_name(name: str) -> str:
    """Remove case, spaces and punctuation from a name."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name[:80]).casefold())


def split_words(name: str) -> list[str]:
    """Split a name such as fromUser_2 into 'from', 'user' and '2'."""
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:80]).casefold())


def classify_topic(name: str, is_numeric: bool) -> str | None:
    """Return 'copies', 'part', 'measure' or 'amount'; or None, as for a whole sentence."""
    if NameCategory.COPIES.matches(name):
        return "copies"
    if is_numeric and NameCategory.COUNTER.matches(name):
        return "measure"
    words = set(split_words(name)) if len(split_words(name)) <= 4 else set()
    return next((topic for topic, usual in _TOPICS.items() if words & set(usual.split())), None)


def find_endpoint_columns(names: Sequence[str]) -> list[tuple[int, int]]:
    """Return the pairs of columns that are named as source and target, the most reliable first."""
    keys, pairs = [fold_name(name) for name in names], list[tuple[int, int]]()
    if not _SOURCE_WORD.search(" ".join(keys)):  # most rows that are tested are data
        return []
    triples = [_TRIPLE_NAMES] if any(map(NameCategory.RELATION.matches, names)) else []
    for usual_names in triples + _ENDPOINT_NAMES:
        sources, targets = (_index_by_affix(keys, usual.split()) for usual in usual_names)
        matching = [(sources[affix], targets[affix]) for affix in sources if affix in targets]
        pairs += matching or [(s, t) for s in sources.values() for t in targets.values()]
    return [(source, target) for source, target in dict.fromkeys(pairs) if source != target]


def _index_by_affix(keys: list[str], words: list[str]) -> dict[str, int]:
    """Index the columns that contain one of `words` by the rest, such as 'id' for source_id."""
    columns: dict[str, int] = {}
    for column, key in sorted(enumerate(keys), key=lambda item: len(item[1])):
        for affix in (key.replace(word, "", 1) for word in words if word in key):
            if not affix or NameCategory.NODE.matches(affix):
                columns.setdefault(affix, column)
    return columns


def match_endpoint_words(first: str, second: str) -> int:
    """Return 1 if the names contain a source word and its target word, -1 if reversed, else 0."""
    one, other = set(split_words(first)), set(split_words(second))
    for sources, targets in (map(str.split, pair) for pair in [*_ENDPOINT_NAMES, ("o", "d")]):
        for sign, source, target in ((1, one, other), (-1, other, one)):
            if source.intersection(sources) and target.intersection(targets):
                return sign
    return 0


def is_target_first(first: str, second: str) -> bool:
    """Return whether two names say that the first column is the target. One word suffices."""
    if sign := match_endpoint_words(first, second):
        return sign < 0
    sends = [any(map(_SENDER.fullmatch, split_words(name))) for name in (first, second)]
    receives = [any(map(_RECEIVER.fullmatch, split_words(name))) for name in (first, second)]
    return sends[1] + receives[0] > sends[0] + receives[1]


def find_weight_column(names: Mapping[int, str]) -> int | None:
    """Return the index of the column that is named as a weight, or as the only count of wins."""
    keys = {fold_name(name).removeprefix("edge"): k for k, name in reversed(list(names.items()))}
    wins = [k for k, name in names.items() if NameCategory.WINS.matches(name)]
    default = wins[0] if len(wins) == 1 else None
    return next((keys[word] for word in _WEIGHT_NAMES.split() if word in keys), default)


def is_same_question(first: str, second: str) -> bool:
    """Return whether two columns are named as answers to one question: Erstwahl, Zweitwahl."""
    one, other = (fold_name(_NUMBER.sub("", name.casefold())) for name in (first, second))
    k = min(4, (max(len(one), len(other)) + 1) // 2)
    # Whole sentences share words such as 'whom do you', whatever they ask.
    is_short = max(len(split_words(first)), len(split_words(second))) <= 3
    is_similar = one == other or (is_short and (one[:k] == other[:k] or one[-k:] == other[-k:]))
    return is_similar and len({NameCategory.REJECTED.matches(x) for x in (first, second)}) == 1


def are_anagrams(first: str, second: str) -> bool:
    """Return whether two names have the same characters in another order: giftsAB, giftsBA."""
    one, other = fold_name(first), fold_name(second)
    return one != other and sorted(one) == sorted(other)


def strip_common_affixes(first: str, second: str) -> tuple[str, str]:
    """Return the parts in which two names differ, such as ('1', '2') for flow1 and flow2."""
    one, other = fold_name(first), fold_name(second)
    for _ in ("prefix", "suffix"):
        length = sum(takewhile(bool, map(eq, one, other, strict=False)))
        one, other = one[length:][::-1], other[length:][::-1]
    return one, other


def is_serial(labels: Sequence[str]) -> bool:
    """Return whether labels are the defaults of a program: 1, 2, 3 or V1, V2, V3."""
    numbers = (int(match[1][:20]) if (match := _SERIAL.fullmatch(x)) else -1 for x in labels)
    return (first := next(numbers)) in (0, 1) and all(map(eq, numbers, count(first + 1)))


def normalize_column_name(label: str) -> str:
    """Undo what R or a web form does to a label in a header: X1, Ann.Lee or 'Who? [Ann Lee]'."""
    return fold_name(re.sub(r"^X(?=\d)|^.+ \[(?=[^\[]+\]$)| \(\d\d?\)$", "", label[-200:])) or label


def strip_number(name: str) -> str | None:
    """Return the stem of a numbered name, such as 'friend' for Friend_2; else None."""
    text = name[:80].casefold()
    if not (numbers := list(_NUMBER.finditer(text))):
        return None
    return fold_name(text[: numbers[-1].start()] + text[numbers[-1].end() :])


def group_series(names: Mapping[int, str]) -> dict[tuple[str, str], list[int]]:
    """Group columns by question and wave: ('friend', 'w2') for friend1_w2 and w2_friend3."""
    series = defaultdict(list)
    for column, name in names.items():
        text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:80]).casefold()
        match = _WAVE.search(text)
        rest = text.replace(match[0], " ") if match else text
        text, wave = (rest, fold_name(match[0])) if match and fold_name(rest) else (text, "")
        series[strip_number(text) or fold_name(text), wave].append(column)
    for (question, wave), columns in list(series.items()):
        if not wave and (waves := _split_wave_digits({k: names[k] for k in columns})):
            del series[question, wave]
            series.update({(question, f"w{digit}"): part for digit, part in waves.items()})
    return dict(series)


def _split_wave_digits(names: Mapping[int, str]) -> dict[int, list[int]] | None:
    """Group friend11, friend12, friend21, friend210 by wave: the numbers do not run 1, 2, 3."""
    numbers = {k: int(n[-1][:9]) for k, name in names.items() if (n := re.findall(r"\d+", name))}
    order = list(numbers.values())
    if len(order) < 4 or max(order) - min(order) < len(order):
        return None
    n_plain = next(k for k in count() if k + 1 not in order)  # the first wave may have no digit
    waves: dict[int, dict[int, int]] = defaultdict(dict)
    for column, number in numbers.items():
        digits = f"1{number}" if number <= max(n_plain, 9) else str(number)
        # The digit that changes from one column to the next numbers the choices.
        wave_index = -1 if order[1] - order[0] == 10 else 0
        waves[int(digits[wave_index])][int(digits[:wave_index] or digits[1:])] = column
    is_complete = sum(map(len, waves.values())) == len(order)
    if is_complete and len(waves) > 1 and all(1 in slots for slots in waves.values()):
        return {wave: list(waves[wave].values()) for wave in sorted(waves)}
    return None
