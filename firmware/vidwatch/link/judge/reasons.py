"""The figures that decided an event, in words."""

from vidwatch.events import EventType
from vidwatch.link.judge import parameters as p
from vidwatch.link.judge.row import Row
from vidwatch.link.stream.psnr import psnr_db


def reasons(type: EventType, row: Row) -> str:
    """`row` is the frame that showed the fault most plainly."""
    seen, sent = row.seen, row.sent
    if sent is None:
        return "nothing that was sent resembles what arrives"
    psnr = "" if row.mse is None else f", PSNR {psnr_db(row.mse):.0f} dB"
    match type:
        case EventType.FREEZE:
            figures = f"its motion is {seen.motion:.0f}, against {sent.motion:.0f} at the source"
            return f"it stands still while the source moves; {figures}"
        case EventType.PICTURE_LOSS:
            shares = (
                f"{100 * seen.blank:.0f} % blank, against {100 * sent.blank:.0f} % at the source"
            )
            return f"{seen.where}; {shares}" if seen.where else shares
        case EventType.MISMATCH:
            return f"its luma differs from the source's by {row.mean_tile:.0f} levels on average"
        case EventType.COLOUR:
            return _colour(row)
        case EventType.JUDDER:
            return "the fields are in the wrong order"
        case EventType.BLOCKY:
            source = (
                ""
                if sent.blockiness is None
                else f", against {sent.blockiness:.0f} % at the source"
            )
            return f"{seen.where}; BLK {seen.blockiness or 0:.0f} %{source}{psnr}"
    share = f"{max(1, 100 * row.damaged_share):.0f} % of it differs from the source"
    return f"{row.where or 'whole picture'}; {share}{psnr}" + (
        "; the stream has errors" if seen.damaged else ""
    )


def _colour(row: Row) -> str:
    if row.colour_error is None:
        return "the chroma is at an extreme"
    seen, sent = row.seen_saturation, row.sent_saturation
    if seen < p.LOST_SHARE * sent:
        return f"the colour is lost: {seen:.0f} levels arrive, of {sent:.0f}"
    what = (
        "Cb and Cr are exchanged"
        if row.swapped_error < p.LOST_SHARE * row.colour_error
        else "a cast"
    )
    return f"{what}: the chroma is {row.colour_error:.0f} levels from the source's"
