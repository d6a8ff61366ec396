"""Made-up rows of a mixed board, as the task `standard` gives."""

from synthetic import row

ALPHAS = (5.0, 10.0, 20.0)


def mixed(method, scores, size=None, first_alpha=0, **columns):
    """A column's value may be a function of the image's number."""
    return [
        row(
            method,
            image,
            psnr,
            **{
                "task": "standard",
                "mixed_board": "standard",
                "dataset": "cbsd68",
                "collection": "all",
                "board_size": size or len(scores),
                "alpha": ALPHAS[(image + first_alpha) % 3],
                "kernel": f"levin{image % 4}",
                "operator_hash": f"hash{image % 4}",
            }
            | {name: value(image) if callable(value) else value for name, value in columns.items()},
        )
        for image, psnr in enumerate(scores)
    ]
