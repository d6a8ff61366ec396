"""Comparisons in plain sentences: of one pair, and of a user's method with every published one."""

import pandas as pd

from pnpbench.report import pairs, statistics
from pnpbench.report.naming import counted, listed
from pnpbench.report.pairs import BETTER, Incomparable, Result

_OUTCOMES = {
    "better": "{name} beats {rivals}.",
    "worse": "{name} is beaten by {rivals}.",
    "undecided": "it is undecided against {rivals}.",
    "too few images": "there are too few images to test it against {rivals}.",
}


def pair_sentences(result: Result) -> list[str]:
    a, b, metric = result["a"], result["b"], result["metric"]
    better = "better" if metric in BETTER else "higher"
    units = counted(result["units"], *_unit_words(result))
    sentences = [
        f"By {_spelt(metric)}, {a} is {better} on {result['wins']} of {units}, "
        f"and {b} on {result['losses']}.",
        _gap_sentence(result),
        _test_sentence(result, better),
    ]
    if result["problems"] != result["units"]:
        sentences.append(f"The {result['problems']} common problems are pooled into those {units}.")
    for side in "ab":
        if lost := result[f"{side}_unfinished"]:
            sentences.append(
                f"{result[side]} failed or diverged on {counted(lost, 'problem')}, "
                "which counts against it."
            )
        if (entries := result[f"{side}_entries"]) > 1:
            sentences.append(
                f"{result[side]} is the best of its method's {entries} entries on these same "
                "images, which favours it a little."
            )
    if result["not_shared"]:
        problems = counted(result["not_shared"], "problem")
        sentences.append(f"Left out: {problems} for which only one of them has a result.")
    if result["other_counts"]:
        problems = counted(result["other_counts"], "problem")
        sentences.append(f"Left out: {problems} on which the two saw different counts.")
    if result["a_nfe"] or result["b_nfe"]:
        costs = ["–" if (nfe := result[f"{s}_nfe"]) is None else f"{nfe:,.0f}" for s in "ab"]
        sentences.append(f"{a} spent {costs[0]} NFE an image, and {b} {costs[1]}.")
    return sentences


def _unit_words(result: Result) -> tuple[str, str]:
    return ("group of images", "groups of images") if result["grouped"] else ("image", "images")


def _spelt(metric: str) -> str:
    return metric.upper() if metric in ("psnr", "ssim", "lpips", "crps") else metric


def _amount(value: float, metric: str) -> str:
    return f"{value:+.2f} dB" if metric == "psnr" else f"{value:+.3g}"


def _gap_sentence(result: Result) -> str:
    metric, rest = result["metric"], result["gap_where_finished"]
    if result["gap"] is None:
        partly = "" if rest is None else f" Where both finished, it is {_amount(rest, metric)}."
        return f"There is no mean gap, since not every cell has a finite score.{partly}"
    sentence = f"The mean gap, the first less the second, is {_amount(result['gap'], metric)}"
    if result["low"] is not None:
        low, high = (_amount(result[end], metric) for end in ("low", "high"))
        sentence += f", with a 95% interval from {low} to {high}"
    return sentence + ("; lower is better." if BETTER.get(metric) == -1 else ".")


def _test_sentence(result: Result, better: str) -> str:
    if result["verdict"] == "too few images":
        return f"There are too few {_unit_words(result)[1]} to test the difference."
    test = f"p = {result['p_value']:.2g}, by a sign test with no correction"
    if result["verdict"] == "undecided":
        return f"These images do not decide which is {better} ({test})."
    winner = result["a" if result["verdict"] == "better" else "b"]
    doubt = ", although the mean gap points the other way" if _at_odds(result) else ""
    return f"{winner} is {better} on most images ({test}){doubt}."


def _at_odds(result: Result) -> bool:
    lead = (result["gap"] or 0) * BETTER.get(result["metric"], 1)
    return bool(lead * (result["wins"] - result["losses"]) < 0)


def against_published(
    mine: pd.DataFrame, published: pd.DataFrame
) -> tuple[list[Result], list[str]]:
    """The user's best entry against each published one that shares problems with it, by PSNR, with
    the same by CRPS under `crps`; and what that comes to, in sentences.

    Each `verdict` rests on `p_adjusted`, which allows for the number of rivals. Rows of a known
    posterior are left out, since PSNR is not their question.
    """
    mine, published = _without_exact(mine), _without_exact(published)
    if mine.empty or published.empty:
        lacking = "rows of your own" if mine.empty else "published rows"
        return [], [f"There are no {lacking} to compare, so there is no verdict."]
    mine, published = pairs.lined_up(mine), pairs.lined_up(published)
    name = listed(dict.fromkeys(mine["family"]))
    results, reasons = [], []
    for _, rival in published.groupby("line"):
        names = (name, rival["label"].iloc[0])
        try:
            result = pairs.compare_rows(mine, rival, "psnr", names)
        except Incomparable as error:
            reasons.append(str(error))
            continue
        try:
            crps = pairs.compare_rows(mine, rival, "crps", names)
        except Incomparable:
            crps = None
        results.append({"rival": result["b"], **result, "crps": crps})
    left_out = (
        [f"{counted(len(reasons), 'published entry', 'published entries').capitalize()} could not "
         f"be compared. For example, {reasons[0]}."]
        if reasons else []
    )  # fmt: skip
    if not results:
        return [], ["There is no verdict.", *left_out]
    results.sort(key=lambda result: (result["wins"] / result["units"], result["gap"] or 0))
    by_crps = [result["crps"] for result in results if result["crps"]]
    for family in (results, by_crps):
        _adjust(family)
    sentences = [*_outcomes(results, name), *_outcomes(by_crps, name)]
    if len(by_crps) < len(results):
        lacking = listed(result["rival"] for result in results if not result["crps"])
        sentences.append(
            f"There is no comparison by CRPS{f' with {lacking}' if by_crps else ''}, since one "
            "side lacks it. A sampler has a CRPS only with 19 samples or more."
        )
    return results, [*sentences, *_cautions(results, name), *left_out]


def _without_exact(rows: pd.DataFrame) -> pd.DataFrame:
    if rows.empty:
        return rows
    return rows[~rows["dataset"].isin(rows.loc[rows["verdict"].notna(), "dataset"])]


def _adjust(results: list[Result]) -> None:
    adjusted = statistics.holm([result["p_value"] for result in results])
    for result, p_value in zip(results, adjusted, strict=True):
        counts = (result["wins"], result["losses"], result["units"])
        result |= {"p_adjusted": p_value, "verdict": pairs.verdict(*counts, p_value, len(results))}


def _outcomes(results: list[Result], name: str) -> list[str]:
    def rival(result: Result) -> str:
        gap = "" if result["gap"] is None else f"{_amount(result['gap'], result['metric'])}, "
        return f"{result['b']} [{gap}won {result['wins']} of {result['units']}]"

    sentences = []
    for verdict, sentence in _OUTCOMES.items():
        if rivals := [rival(result) for result in results if result["verdict"] == verdict]:
            said = sentence.format(name=name, rivals=listed(rivals))
            sentences.append(f"By {_spelt(results[0]['metric'])}, {said}")
    return sentences


def _cautions(results: list[Result], name: str) -> list[str]:
    sentences = [
        f"Each gap is {name} less the rival, and a lower CRPS is better. To beat is to be better "
        "on most images, by a sign test. Undecided does not mean equal."
    ]
    if len(results) > 1:
        sentences.append(
            f"With {len(results)} comparisons, chance alone could decide some, so the tests are "
            "corrected by Holm's method. For each metric, the chance of any false verdict is then "
            "at most 5%."
        )
    if lost := max(result["a_unfinished"] for result in results):
        sentences.append(
            f"{name} failed or diverged on {counted(lost, 'problem')}, which counts against it and "
            "leaves it no mean gap."
        )
    if (entries := max(result["a_entries"] for result in results)) > 1:
        sentences.append(
            f"For each metric, {name} is the best of its {entries} entries on these same images, "
            "which favours it a little."
        )
    if left := max(result["not_shared"] for result in results):
        sentences.append(f"Up to {counted(left, 'problem')} that only one side ran are left out.")
    if other := max(result["other_counts"] for result in results):
        sentences.append(f"Up to {counted(other, 'problem')} with different counts are left out.")
    return sentences
