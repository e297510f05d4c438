"""The bases and contracts of time_in_state.json, whose figures come from two other methods and a simulation."""

import json
from fractions import Fraction
from pathlib import Path

import numpy as np

import sojourn as sj

CONTENT = json.loads(Path(__file__).with_name("time_in_state.json").read_text())
CASES = {case["name"]: case for case in CONTENT["valuations"]}
FUNCTIONS = {name: getattr(np, name) for name in ("exp", "sqrt", "maximum", "minimum")}


def years(given):
    return float(Fraction(given))


def rate(text, case, reference=None):
    if text.endswith("(entry_age, u)"):
        table = case["tables"][text.split("(")[0]]
        if "file" in table:
            return sj.read_table(reference / table["file"]).on("time_in_state")
        edges = [years(edge) for edge in table["edges"]]
        return sj.tables.DurationTable(table["q"], edges=edges, fractional="constant").on("time_in_state")
    code = compile(text, "rate", "eval")
    if "u" not in code.co_names:
        return sj.models.RateFunction(lambda age: eval(code, {**FUNCTIONS, "age": age}) + 0 * age)

    def function(age, time_in_state):
        return eval(code, {**FUNCTIONS, "age": age, "u": time_in_state, "entry_age": age - time_in_state})

    return sj.models.RateFunction(function)


def model(case, reference=None):
    return sj.MarkovModel(
        {tuple(pair.split(" > ")): rate(text, case, reference) for pair, text in case["rates"].items()}
    )


def payment(given):
    amount = given["amount"]
    if isinstance(amount, str):
        amount = eval(f"lambda t, u: {amount}", dict(FUNCTIONS))
    if given["kind"] == "lump_sum":
        return sj.LumpSum(given["to"], amount, source=given["state"])
    waiting = years(given.get("after", 0))
    options = {"limit": years(given["until"]) - waiting} if "until" in given else {}
    if given.get("dates") == "entry":
        options |= {"counted_from": "onset", "arrears": True}
    return sj.Annuity(given["state"], amount, waiting=waiting, frequency=given.get("frequency"), **options)


def contract(case, given):
    return sj.Contract(case["term"], *([payment(each) for each in given[kind]] for kind in ("benefits", "premiums")))


def interest(case):
    return float(case["discount"].split("**")[0]) - 1
