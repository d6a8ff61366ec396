"""What a board shows, in words."""

from pnpbench.report.ranking import Board
from pnpbench.report.terms import MARK, usual_terms


def conclusion(board: Board) -> str:
    """Who leads, by how much and at what cost, in a sentence."""
    ranked = board.ranked
    if ranked.empty:
        return "No method finished every cell, so none is ranked."
    if len(judged := ranked.dropna(subset="verdict")):
        passed = judged[judged["verdict"].str.startswith("matches")]["method"]
        names = f": {', '.join(passed)}" if len(passed) else ""
        return (
            f"{len(passed)} of {len(judged)} samplers match a known posterior on every image"
            f"{names}. They are ranked by their errors against the clean one."
        )
    leader = ranked.iloc[0]
    cost = (
        f"{leader['nfe']:,.0f} NFE and " if leader["nfe"] else ""
    ) + f"{seconds(leader['seconds'])} s"
    sentence = f"{leader['label']} leads with {leader['psnr']:.2f} dB, for {cost} an image"
    if len(ranked) > 1:
        second = ranked.iloc[1]
        sentence += f", {abs(second['gap']):.2f} dB ahead of {second['label']}"
        if board.units == 1:
            sentence += f" on {evidence(board)}"
        elif second["tied"]:
            sentence += f", which is a tie on {evidence(board)}"
    return f"{sentence}.{_crps_lead(board)}"


def _crps_lead(board: Board) -> str:
    scored = board.standings.dropna(subset="crps_rank").sort_values("crps_rank", kind="stable")
    if len(scored) < 2:
        return ""
    leader, second = scored.iloc[0], scored.iloc[1]
    among = f", which {len(scored)} methods have" if len(scored) < len(board.ranked) else ""
    tie = f", in a tie with {second['label']}" if second["crps_tied"] else ""
    return f" By CRPS{among}, {leader['label']} leads{tie}."


def evidence(board: Board) -> str:
    images = "one image" if board.images == 1 else f"{board.images} images"
    if board.units == board.images:
        return images
    return f"{images} of {'one group' if board.units == 1 else f'{board.units} groups'}"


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


def seconds(value: float) -> str:
    return f"{value:,.0f}" if value >= 10 else f"{value:.2g}"
