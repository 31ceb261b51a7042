"""Record a release: its public names and flags, its pickles, and the files that it simulates.

Run this file with that release on the path, and name the directory of its storage format:

    PYTHONPATH=CHECKOUT_OF_THE_RELEASE python tests/migrations/record.py tests/migrations/v6

v1 is the commit 6ff1f5c, v2 is f0aaf6d, v3 is c223f18, v4 is e79c204 and v5 is 6ad7622. A recorded
directory is never written again.
"""

import copy
import dataclasses
import gzip
import inspect
import json
import pickle
import sys
import tempfile
import warnings
from contextlib import chdir
from importlib import import_module
from importlib.metadata import version
from operator import attrgetter
from pathlib import Path

import numpy as np
import pandas as pd
from click.testing import CliRunner
from matplotlib.figure import Figure
from scipy import sparse
from sklearn.base import BaseEstimator, clone

import skrecip
from skrecip.cli import main

PUBLIC_MODULES = ["", ".counts", ".cycles", ".datasets", ".plot", ".theory"]
LIBRARIES = ["numpy", "pandas", "scipy", "scikit-learn"]
SIMULATE_COMMAND = "simulate -n 40 --rho 2 --gamma -2.5 --theta 1 --seed 0 -o"
SIMULATED_FILES = ["drawn.csv", "drawn.csv.gz", "drawn.npz"]


def make_matrix(n=30, seed=0, within=6, between=2, returned=0.4):
    """Return two communities from arithmetic alone, so that no random stream matters."""
    i, j = np.indices((n, n))
    noise = np.sin(12.9898 * i + 78.233 * j + seed) * 43758.5453 % 1
    A = noise < np.where(i % 2 == j % 2, within, between) / n
    A |= A.T & (noise > 1 - returned)
    np.fill_diagonal(A, False)
    return A.astype(int)


CLUSTERED, UNIFORM = make_matrix(120, within=20, between=1), make_matrix(120, within=5, between=5)
NEXT_WAVE = np.where(np.arange(30) < 12, make_matrix(seed=1), make_matrix())
RATINGS = (1 + sum(make_matrix(20, seed, 12, 8) for seed in range(4))) * (1 - np.eye(20, dtype=int))
WITH_GAPS = np.where(np.eye(30, k=7) + (np.arange(30) == 4), np.nan, make_matrix())
BAND = np.triu(np.tril(make_matrix(120, 0, 60, 60, returned=0), 5), -5)
HALVES = np.arange(120) // 60
ARMS = np.array(["control", "first", "second"])[np.arange(120) // 2 % 3]
RELATIONS = {"advice": make_matrix(120), "friendship": CLUSTERED, "work": UNIFORM}
ATTRIBUTES = pd.DataFrame(
    {"team": ["a", "b"] * 15, "floor": np.arange(30) // 15, "age": 20 + np.arange(30) * 7 % 11}
)


def make_network(A=None):
    network = skrecip.as_network(make_matrix() if A is None else A)
    for name, column in ATTRIBUTES.items():
        network.node_attributes[name] = np.resize(column.to_numpy(), network.n_nodes)
    return network


def make_log(n_nodes=30, n_days=16, drift=0):
    """Return a table of events. With `drift`, the active pairs change every `drift` days."""
    frames = []
    for day in range(n_days):
        A = make_matrix(n_nodes, day, 3, 3)
        if drift:
            active = make_matrix(n_nodes, 100 + day // drift, 4, 4)
            sent = make_matrix(n_nodes, day + 50, 15, 15, returned=0)
            A = make_matrix(n_nodes, day, 1, 1, returned=0) | (active | active.T) & sent
        frames.append(pd.DataFrame(np.argwhere(A), columns=["from", "to"]).assign(day=day))
    return pd.concat(frames, ignore_index=True)


def write_input_files():
    """Write the files that some objects are read from, in the current directory."""
    rows = [
        f"ties{i},ties{j},{wave},2020-0{wave}-{10 + j % 9},{1 + (i + j) % 4}\n"
        for wave, A in enumerate([make_matrix(), NEXT_WAVE, make_matrix(seed=1)], 1)
        for i, j in np.argwhere(A)
    ]
    Path("waves.csv").write_text("".join(["from,to,wave,sent,score\n", *rows]))
    ATTRIBUTES.rename(index="ties{}".format).rename_axis("id").to_csv("staff.csv")
    pd.DataFrame(np.argwhere(CLUSTERED), columns=["from", "to"]).to_csv("ties.csv", index=False)


def make_pair_table():
    first, second = np.triu_indices(30, 1)
    return pd.DataFrame({"from": first, "to": second, "distance": np.cos(first * second)})


def make_objects():
    """Return each class that a user can pickle, in each kind of state, by name."""
    with tempfile.TemporaryDirectory() as directory, chdir(directory):
        write_input_files()
        objects = make_values() | make_estimates() | make_other_fits() | make_analyses()
    return objects | make_displays(objects)


def make_values():
    A, names = make_matrix(), [f"p{k}" for k in range(30)]
    model = {"rho": 1.0, "gamma": -2.0, "alpha": [0.0] * 9, "beta": [0.0] * 9}
    pair, estimator = skrecip.cycles.cancelling_pairs(4)[0], skrecip.ReciprocityEstimator().fit(A)
    sampling, columns = {"n_resamples": 20, "random_state": 0}, {"source": "from", "target": "to"}
    return {
        "network": make_network(pd.DataFrame(A, names, names)),
        "network with gaps": skrecip.as_network(WITH_GAPS),
        "network with weights": skrecip.as_network(RATINGS * make_matrix(20, 5, 12, 8)),
        "network from a file": skrecip.read_network("waves.csv", weight=False, **columns),
        "counts": skrecip.counts.count(A),
        "counts without variance": skrecip.counts.count(A, variance=False),
        "splitter": skrecip.WholeNetwork(),
        "bootstrap": skrecip.bootstrap(A, **sampling),
        "bootstrap, adjusted": skrecip.bootstrap(make_network(), adjust_for="team", **sampling),
        "goodness": skrecip.goodness_of_fit(A, **sampling),
        "interval": estimator.confidence_interval(),
        "summary": estimator.summary(),
        "pair": pair,
        "pair estimate": skrecip.cycles.estimate(A, pair),
        "expected counts": skrecip.theory.expected_counts(**model),
        "conditions": skrecip.theory.conditions(**model),
        "curve": skrecip.reciprocity_curve(RATINGS, [3, 4]),
        "error": skrecip.ReadError("a message"),
        "warning": skrecip.ReciprocityWarning("a message"),
    }


def make_estimates():
    Estimator, Test = skrecip.ReciprocityEstimator, skrecip.ReciprocityTest
    A, search = make_network(), {"find_communities": True, "random_state": 0}
    exact = {"method": "exact", "n_resamples": 49, "random_state": 0}
    used_exact = Test(1.0, "less", **exact).fit(A)
    used_exact.confidence_interval(0.9), used_exact.pvalues([0.5])
    return {
        "estimator": Estimator().fit(A),
        "unfitted test": Test(rho0=1.0),
        "robust": Estimator("robust").fit(A),
        "sparse limit": Estimator("sparse_limit").fit(A),
        "no variance": Estimator(None).fit(A),
        "changed parameters": Estimator("plugin").fit(A).set_params(variance_method=None),
        "of counts": Estimator().fit(skrecip.counts.count(A)),
        "boundary": Estimator().fit(np.triu(make_matrix())),
        "no arcs": Estimator().fit(np.zeros((5, 5))),
        "adjusted": Estimator().fit(A, adjust_for="team"),
        "adjusted twice, robust": Estimator("robust").fit(A, adjust_for=["team", "floor"]),
        "adjusted, boundary": Estimator().fit(A, adjust_for=np.arange(30)),
        "communities": Estimator(**search).fit(CLUSTERED),
        "communities and groups": Estimator("robust", **search).fit(CLUSTERED, adjust_for=HALVES),
        "communities, none found": Estimator(**search).fit(UNIFORM),
        "communities, none beyond groups": Estimator(**search).fit(UNIFORM, adjust_for=HALVES),
        "shards": Estimator(n_shards=2).fit(make_matrix(120)),
        "shards and groups": Estimator("robust", n_shards=2).fit(CLUSTERED, adjust_for=HALVES),
        "wald": Test(1.0, method="wald").fit(WITH_GAPS),
        "wald, allowance": Test(1.0, **search).fit(BAND),
        "wald, robust": Test(1.0, "greater", "wald", variance_method="robust").fit(A),
        "lrt": Test(method="lrt").fit(A),
        "lrt with gaps": Test(1.0, "greater", "lrt").fit(WITH_GAPS),
        "exact": Test(**exact).fit(A),
        "exact, used": used_exact,
        "exact, adjusted": Test(1.0, **exact).fit(A, adjust_for="team"),
        "exact, boundary": Test(**exact).fit(np.triu(make_matrix())),
    }


def make_other_fits():
    Grouped, Regression = skrecip.GroupedReciprocity, skrecip.ReciprocityRegression
    Experiment, Monitor = skrecip.ReciprocityExperiment, skrecip.ReciprocityMonitor
    A, large, waves = make_network(), make_network(CLUSTERED), [make_matrix(), NEXT_WAVE]
    search, finite = {"find_communities": True, "random_state": 0}, {"variance_method": "finite"}
    terms = ["same(floor)", "absdiff(age)", {"wavy": np.cos(np.outer(range(30), range(30)))}]
    wavy, within_pairs = np.cos(np.outer(range(20), range(20))), skrecip.WithinPairReciprocity
    return {
        "model": skrecip.P1Model(bias_correction=False).fit(A),
        "model, corrected": skrecip.P1Model(bias_correction=True).fit(A),
        "model with gaps": skrecip.P1Model(rho=1.0).fit(WITH_GAPS),
        "model, boundary": skrecip.P1Model().fit(np.triu(make_matrix())),
        "model with terms": skrecip.P1Model().fit(A, covariates=terms[1:], vary_with=terms[0]),
        "groups": Grouped().fit(A, groups="team"),
        "groups, robust": Grouped("robust").fit(large, groups=np.arange(120) % 3),
        "groups by a clusterer": Grouped().fit(large, groups=skrecip.SCORE(random_state=0)),
        "networks": Grouped(confidence_level=0.8).fit([make_matrix(), make_matrix(seed=1)]),
        "waves, robust": Grouped("robust").fit([*waves, make_matrix(seed=1)]),
        "conditional groups": Grouped(method="conditional").fit(A, groups="team"),
        "regression": Regression().fit(A, vary_with=terms),
        "regression, finite": Regression(**finite).fit(A, vary_with="sum(age)", adjust_for="team"),
        "regression, levels": Regression(**search).fit(large, vary_with="factor(floor)"),
        "regression, boundary": Regression().fit(np.triu(make_matrix())),
        "comparison": skrecip.compare(*waves),
        "comparison, equal": skrecip.compare(A, A),
        "comparison, finite": skrecip.compare(A, NEXT_WAVE, "team", **finite),
        "comparison, communities": skrecip.compare(CLUSTERED, UNIFORM, **search),
        "weighted": skrecip.WeightedReciprocity().fit(RATINGS),
        "weighted, adjusted": skrecip.WeightedReciprocity(scale="log").fit(
            RATINGS, adjust_for=np.arange(20) % 2, covariates={"wavy": wavy}
        ),
        "weighted, symmetric": skrecip.WeightedReciprocity().fit(RATINGS + RATINGS.T),
        "weighted, no weights": skrecip.WeightedReciprocity().fit(A),
        "within pairs": within_pairs(1).fit(make_log(), time="day"),
        "within pairs, few": within_pairs(1).fit(make_log(14, 8), time="day"),
        "within pairs, drift": within_pairs(1).fit(make_log(40, drift=6), time="day"),
        "experiment": Experiment().fit(UNIFORM, treatment=HALVES),
        "experiment, clusters": Experiment().fit(UNIFORM, treatment=ARMS, unit=np.arange(120) // 2),
        "experiment, boundary": Experiment().fit(np.triu(UNIFORM), treatment=HALVES),
        "monitor": Monitor(1, 4).fit(make_log(60, 8), time="day"),
        "monitor, no baseline": Monitor(1).fit(make_log(14, 4), time="day"),
        "cross-reciprocity": skrecip.CrossReciprocity().fit(RELATIONS, adjust_for=HALVES),
        "cross-reciprocity, communities": skrecip.CrossReciprocity(**search).fit(
            [CLUSTERED, CLUSTERED.T | UNIFORM]
        ),
        "score": skrecip.SCORE(random_state=0).fit(A),
        "memberships": skrecip.MixedSCORE(random_state=0).fit(CLUSTERED[:60, :60]),
        "features": skrecip.ReciprocityFeatures().fit([A]),
    }


def make_analyses():
    A, large = make_network(), make_network(CLUSTERED)
    waves = {"source": "from", "target": "to", "weight": False, "by": "wave", "n_resamples": 39}
    wavy = {"wavy": np.cos(np.outer(range(20), range(20)))}
    short_chain = {"n_resamples": 39, "n_steps": 5_000}
    inputs = {
        "exact": (A, {"n_resamples": 39, "rho0": 1.0, "alternative": "greater"}),
        "exact, requested": (UNIFORM[:80, :80], {"method": "exact", "n_resamples": 39}),
        "lrt": (A, {"method": "lrt", "confidence_level": 0.9}),
        "communities": (CLUSTERED, {}),
        "allowance": (BAND, {}),
        "range": (np.triu(np.tril(make_matrix(120, 0, 70, 70), 6), -6), short_chain),
        "groups": (large, {"groups": "floor"}),
        "clusters": (large, {"communities": 2, "variance_method": "finite"}),
        "regression": (large, {"adjust_for": "team", "vary_with": ["factor(floor)", "sum(age)"]}),
        "pairs": (A, {"pairs": make_pair_table(), "vary_with": "distance", "method": "wald"}),
        "checks": (A, {"mle": True, "bootstrap": 20, "gof": True, "n_resamples": 39}),
        "weights": (RATINGS, {}),
        "weights beside": (
            RATINGS * make_matrix(20, 5, 14, 10),
            {"weighted": True, "covariate": wavy, "method": "wald"},
        ),
        "log": (make_log(), {"time": "day", "every": 1, "within_pairs": True}),
        "log, drift": (make_log(40, drift=6), {"time": "day", "every": 1, "within_pairs": True}),
        "several hypotheses": (large, {"rho0": [0.0, 2.0], "no_check": True}),
        "experiment": (large, {"treatment": "floor"}),
        "monitor": (make_log(60, 8), {"time": "day", "every": 1, "baseline": 4}),
        "cross-reciprocity": (RELATIONS, {"cross_reciprocity": True}),
        "shards": ("ties.csv", {"shards": 2}),
        "several": ({"first": A, "second": NEXT_WAVE}, {"method": "wald"}),
        "waves": ("waves.csv", waves | {"changes": True, "pool": True}),
        "waves, groups": (
            "waves.csv",
            waves | {"changes": True, "pool": True, "nodes": "staff.csv", "adjust_for": "team"},
        ),
        "waves, communities": (
            [CLUSTERED, CLUSTERED | UNIFORM],
            {"changes": True, "pool": True, "find_communities": True},
        ),
    }
    analyses = {
        f"analysis, {name}": skrecip.analyze(data, n_jobs=1, **options)
        for name, (data, options) in inputs.items()
    }
    return analyses | {
        "analysis of a member": analyses["analysis, several"].networks[1],
        "answer": analyses["analysis, communities"].answer,
    }


def make_displays(objects):
    """Return each without its figure, which Matplotlib does not promise to open later."""
    sources = {
        "AdjacencyDisplay.from_network": "network",
        "AllowancesDisplay.from_estimator": "wald, allowance",
        "CoefficientsDisplay.from_estimator": "model with terms",
        "CrossReciprocityDisplay.from_estimator": "cross-reciprocity",
        "DistributionDisplay.from_bootstrap": "bootstrap",
        "ExperimentDisplay.from_estimator": "experiment, clusters",
        "GoodnessOfFitDisplay.from_result": "goodness",
        "GroupsDisplay.from_estimator": "groups",
        "LadderDisplay.from_estimator": "communities",
        "MonitorDisplay.from_estimator": "monitor",
        "PValueDisplay.from_estimator": "wald",
        "ResidualsDisplay.from_estimator": "weighted",
        "SimplexDisplay.from_estimator": "memberships",
    }
    displays = [skrecip.plot.CurveDisplay(objects["curve"])]
    for method, name in sources.items():
        displays.append(attrgetter(method)(skrecip.plot)(objects[name], ax=Figure().subplots()))
        del displays[-1].ax_, displays[-1].figure_
    return {type(display).__name__: display for display in displays}


def describe_object(item):
    """Return an object's public values and the results of its methods, in JSON's types."""
    if isinstance(item, str):
        return {"has_html": hasattr(item, "_repr_html_")}
    if isinstance(item, tuple | Exception):
        return {"text": type(item).__name__, "values": to_json(getattr(item, "args", item))}
    if isinstance(item, pd.DataFrame):
        return to_json(item)
    if hasattr(item, "plot"):
        return {"draws": copy.copy(item).plot(Figure().subplots()).ax_.has_data()}
    if hasattr(item, "to_html"):
        answers = [vars(x.answer) if hasattr(x, "answer") else {} for x in (item, *item.networks)]
        document = item.to_dict()
        names = ("mle", "bootstrap", "gof", "weighted", "returned", "as_one_network", "ladder")
        return to_json({"answers": answers} | {x: document[x] for x in names if x in document})
    values = get_public_values(item)
    if isinstance(item, skrecip.Network | skrecip.counts.Counts):
        has_sums = item != skrecip.counts.count(make_matrix(), variance=False)
        fitted = skrecip.ReciprocityEstimator("finite" if has_sums else None).fit(item)
        values["refit"] = [fitted.rho_, fitted.stderr_]
    is_fitted = any(name.endswith("_") for name in values)
    if isinstance(item, BaseEstimator):
        values["parameters"], values["shows"] = clone(item).get_params(), bool(repr(item))
    if hasattr(item, "summary") and (is_fitted or not isinstance(item, BaseEstimator)):
        values["has_summary"] = len(item.summary()) > 20
    for method, call in METHOD_CALLS.items():
        if callable(getattr(item, method, None)) and (is_fitted or method == "transform"):
            values[method] = call(item)
    if hasattr(item, "difference"):
        values["confidence_interval"] = item.confidence_interval(0.9)
    return to_json(values)


def get_public_values(item):
    """Return attributes and properties alike, since a later release may swap the two."""
    names = (name for name in dir(item) if not name.startswith("_") and hasattr(item, name))
    return {name: getattr(item, name) for name in names if not callable(getattr(item, name))}


def predict_one_arc(model):
    """Predict the arc 0 → 2. A model of formats 1 to 3 may label these nodes "p0" and "p2"."""
    nodes = getattr(model._result, "nodes", None)
    return model.predict_proba([(0, 2) if nodes is None else (nodes[0], nodes[2])])


METHOD_CALLS = {
    "confidence_interval": lambda item: item.confidence_interval(0.9),
    "pvalues": lambda item: item.pvalues([0.5, 2.0]),
    "pairwise": lambda item: item.pairwise(),
    "sample": lambda item: item.sample(0),
    "transform": lambda item: item.transform([make_matrix()]),
    "predict": lambda item: item.predict([(0, 2), (0, 5)]),
    "predict_proba": predict_one_arc,
}


def to_json(value):
    """Return the value in JSON's types, with NaN and infinity as text."""
    if dataclasses.is_dataclass(value):
        value = get_public_values(value)
    elif isinstance(value, pd.DataFrame):
        value = {"index": value.index, **dict(value.items())}
    elif sparse.issparse(value):
        value = np.flatnonzero(value.toarray())
    if isinstance(value, dict):
        return {str(key): to_json(item) for key, item in value.items()}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [to_json(item) for item in value]
    return str(value) if isinstance(value, float) and not np.isfinite(value) else value


def list_parameters(function):
    parameters = inspect.signature(function).parameters.values()
    return [x.name for x in parameters if x.name[0] != "_" and "VAR" not in x.kind.name]


def list_public_names():
    """Return each public function, class and member, with the names of its parameters."""
    names = {}
    for module in (import_module(f"skrecip{name}") for name in PUBLIC_MODULES):
        for name in module.__all__:
            item, path = getattr(module, name), f"{module.__name__}.{name}"
            is_error = inspect.isclass(item) and issubclass(item, Exception)
            names[path] = list_parameters(item) if callable(item) and not is_error else []
            if inspect.isclass(item) and not is_error:
                for key in (key for key in dir(item) if not key.startswith("_")):
                    member = getattr(item, key)
                    is_own = callable(member) and member.__module__.startswith("skrecip")
                    is_own = is_own and not key.endswith("_request")
                    names[f"{path}.{key}"] = list_parameters(member) if is_own else []
    return names


def list_flags():
    """Return, for each spelling of each option, whether it is a switch, and its choices."""
    return {
        f"{name} {spelling}": {
            "is_flag": option.is_flag,
            "choices": list(getattr(option.type, "choices", [])),
        }
        for name, command in main.commands.items()
        for option in command.params
        if option.param_type_name == "option"
        for spelling in option.opts + option.secondary_opts
    }


def simulate_file(path):
    arguments = [*SIMULATE_COMMAND.split(), str(path)]
    result = CliRunner().invoke(main, arguments, catch_exceptions=False)
    assert result.exit_code == 0, result.stderr


def record_release(directory):
    warnings.simplefilter("ignore")
    pickles = {name: pickle.dumps(item) for name, item in make_objects().items()}
    documents = {
        "versions": {name: version(name) for name in LIBRARIES},
        "names": list_public_names(),
        "flags": list_flags(),
        "objects": {name: describe_object(pickle.loads(data)) for name, data in pickles.items()},
    }
    directory.mkdir()
    (directory / "objects.pickle.gz").write_bytes(gzip.compress(pickle.dumps(pickles), mtime=0))
    for name in SIMULATED_FILES:
        simulate_file(directory / name)
    for name, document in documents.items():
        lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in document.items())
        (directory / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    print("Recording", skrecip.__file__)
    record_release(Path(sys.argv[1]))
