"""What a board shows, in words."""

import pandas as pd

from pnpbench.report.naming import counted, listed
from pnpbench.report.ranking import Board
from pnpbench.report.roster import STANDARD, absent_entries
from pnpbench.report.standings import COULD_BE_BEST
from pnpbench.report.terms import MARK, usual_terms
from pnpbench.task.file import read_toml, shipped_tasks

MOST_NAMED = 3
BLIND_SPOT = " Held-out photons judge only the blurred scene, and not detail that the blur removes."


def conclusion(board: Board) -> str:
    """Who leads, by how much and at what cost, and who else could be the best."""
    ranked = board.ranked
    if ranked.empty:
        return "No method finished every cell, so none is ranked."
    if len(judged := ranked.dropna(subset="verdict")):
        return (
            f"{_matches(judged)} Entries are ranked by their errors against the clean posterior, "
            f"and {ranked['label'].iloc[0]} leads.{_contenders(board, ranked)}"
        )
    leader = ranked.iloc[0]
    cost = (
        f"{leader['nfe']:,.0f} NFE and " if leader["nfe"] else ""
    ) + f"{seconds(leader['seconds'])} s"
    form, unit = (".4f", "nats a photon") if board.blind else (".2f", "dB")
    sentence = (
        f"{leader['label']} leads with {leader[board.merit]:{form}} {unit}, for {cost} an image"
    )
    if len(ranked) > 1:
        second = ranked.iloc[1]
        sentence += f", {abs(second['gap']):{form}} {unit} ahead of {second['label']}"
    return f"{sentence}.{_contenders(board, ranked)}{_crps_lead(board)}{BLIND_SPOT * board.blind}"


def lacking(board: Board) -> str:
    """A lead on the board that papers cite means less while a rival is missing."""
    if board.mixed != STANDARD:
        return ""
    absent = absent_entries(read_toml(shipped_tasks()[STANDARD]), board.rows)
    if not absent:
        return ""
    return (
        f"This board is not complete. Its leader has not been compared here with {listed(absent)}."
    )


def _matches(judged: pd.DataFrame) -> str:
    """A method is said to match only if it does so at every setting that was run."""
    passed = judged["verdict"].str.startswith("matches")
    shares = passed.groupby(judged["family"], sort=False).mean()
    parts = [f"{passed.sum()} of {len(judged)} entries match a known posterior on every image."]
    for words, methods in (
        ("At every setting that was run", shares.index[shares == 1]),
        ("Only at some settings", shares.index[shares.between(0, 1, "neither")]),
        ("At none", shares.index[shares == 0]),
    ):
        parts += [f"{words}: {listed(methods)}."] if len(methods) else []
    return " ".join(parts)


def _crps_lead(board: Board) -> str:
    scored = board.standings.dropna(subset="crps_rank").sort_values("crps_rank", kind="stable")
    if len(scored) < 2:
        return ""
    among = f", which {len(scored)} entries have" if len(scored) < len(board.ranked) else ""
    # With no test by CRPS there is none by PSNR, which has as many entries, and that has been said.
    others = _contenders(board, scored, "crps_") if scored["crps_p_value"].notna().any() else ""
    return f" By CRPS{among}, {scored['label'].iloc[0]} leads.{others}"


def _contenders(board: Board, ranked: pd.DataFrame, prefix: str = "") -> str:
    if len(ranked) < 2:
        return ""
    if ranked[f"{prefix}p_value"].isna().all():
        return f" {_too_few(board)}"
    left = ranked[f"{prefix}tied"].astype(bool)
    others = ranked["label"].iloc[1:][left.iloc[1:]].tolist()
    names = listed(others) if 0 < len(others) <= MOST_NAMED else f"{len(others)} other entries"
    if not left.iloc[0]:
        rest = f"{names} could be the best" if others else "the same holds for every entry"
        return f" Yet another entry is better on most images, and {rest}."
    return (
        f" {names} could still be the best too." if others else " Every other entry is ruled out."
    )


def mark_note(board: Board) -> str:
    """Explains the sign beside a rank, or says why there is none."""
    if board.standings[["p_value", "crps_p_value"]].notna().any(axis=None):
        return (
            f"{COULD_BE_BEST} Could still be the best: a sign test at 5% finds no entry that is "
            "better on most images."
        )
    if len(board.ranked) < 2:
        return ""
    return _too_few(board)


def _too_few(board: Board) -> str:
    return f"There are too few images to test which entry is the best: only {evidence(board)}."


def evidence(board: Board) -> str:
    images = counted(board.images, "image")
    if board.units == board.images:
        return images
    return f"{images} of {counted(board.units, 'group')}"


def format_note(board: Board) -> str:
    """Says so if samplers' rows are from before their diagnostics were redefined."""
    old = board.rows[board.rows["format"].isna() & (board.rows["kind"] == "sampler")]
    if old.empty:
        return ""
    if old["outdated"].any():
        names = ", ".join(sorted(old["label"].unique()))
        return f"These rows are of format 1, whose mixing and coverage do not compare: {names}."
    return (
        "Mixing and coverage here are of format 1, in which noise, flipping and clamping could "
        "raise them."
    )


def terms_note(board: Board) -> str:
    """Explains the mark, if an entry has it."""
    usual = usual_terms(board.rows.drop_duplicates("entry"))
    if not usual or not board.rows["label"].str.endswith(MARK).any():
        return ""
    return (
        f"{MARK} Another prior or budget than most samplers here, which have "
        f"{usual.backbone or 'no denoiser'} and {usual.budget:,} NFE."
    )


def precision_note(board: Board) -> str:
    """Says so if the board's networks did not all compute alike, since that moves their times."""
    rows = board.rows[board.rows["denoiser"].notna() & (board.rows["status"] == "ok")]
    narrow = rows["precision"].fillna("").str.contains("bfloat16")
    # Rows from before precision was stored have none, so a null may be a network's too.
    if not narrow.any() or (rows["precision"] == "bfloat16").all():
        return ""
    names = ", ".join(sorted(rows.loc[narrow, "label"].unique()))
    return f"Only these used bfloat16, which is faster, in some or all cells: {names}."


def hardware(board: Board) -> list[str]:
    used = board.rows[["device", "cpu", "threads"]].dropna().drop_duplicates()
    return sorted(
        f"{cpu}, {threads:.0f} thread{'s' * (threads > 1)}" if device == "cpu" else device
        for device, cpu, threads in used.values
    )


def seconds(value: float) -> str:
    return f"{value:,.0f}" if value >= 10 else f"{value:.2g}"
