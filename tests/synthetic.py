"""Made-up result rows, for testing rankings and the page."""

from pnpbench.store import parquet


def row(method, image, psnr, **columns):
    alpha, seed = columns.get("alpha", 5.0), columns.get("seed", 0)
    problem = f"{image}-{alpha}-{seed}-{columns.get('collection')}"
    return {
        "cell": f"{method}-{problem}-{columns.get('entry')}",
        **dict.fromkeys(("task", "dataset", "collection", "operator_hash"), "made-up"),
        "operator": "blur",
        "kernel": "box",
        "image": str(image),
        "image_hash": str(image),
        "problem": problem,
        "alpha": alpha,
        "seed": seed,
        "method": method,
        "entry": method,
        "kind": "baseline",
        "status": "ok" if psnr is not None else "failed",
        "psnr": psnr,
        "format": 2,
        "nfe": 10,
        "seconds": 1.0,
        **columns,
    }


def rows_of(**scores):
    return [
        row(method, image, psnr)
        for method, values in scores.items()
        for image, psnr in enumerate(values)
    ]


def frame(rows):
    return parquet.from_rows("results", rows).to_pandas()


def write_results(folder, rows, curves=(), acf=()):
    parts = {"results": rows, "curves": list(curves), "acf": list(acf)}
    parquet.write_tables(
        folder, {name: parquet.from_rows(name, part) for name, part in parts.items()}
    )
    return folder
