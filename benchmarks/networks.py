"""Measure the bundled denoisers for docs/networks.md: python benchmarks/networks.py [NAME ...]"""

import sys

import numpy as np
import torch

from pnpbench import Denoiser
from pnpbench.registry import load_registry
from pnpbench_plugins.datasets.lidc import LIDC
from pnpbench_plugins.datasets.photographs import CBSD10, BSDSVal
from pnpbench_plugins.networks.constructions import CONSTRUCTIONS
from pnpbench_plugins.training.curvature import hessian_at
from pnpbench_plugins.training.spectral import extremes, jacobian_norm

NAMES = (
    *("base", "prox-base", "lite", "lite-grey", "gs-lite", "prox-lite", "lmmo-lite", "b-lite"),
    *("b-base", "ct-lite", "ct-prox-lite", "ct-base"),
)
GAMMA = 30
LANCZOS_STEPS = 40


def measure(name):
    component = load_registry().of(Denoiser)[name.removesuffix("-grey")]()
    grey, rng = name == "lite-grey" or name.startswith("ct-"), np.random.default_rng(0)
    network = component.load(1 if grey else 3, torch.device("cpu"))
    test, validation = CBSD10(grey=grey), BSDSVal(crop=128, limit=8, grey=grey)
    if name.startswith("ct-"):
        test, validation = LIDC(), LIDC(split="val", crop=128)

    def corrupt(image, sigma):
        pixels, level = image.pixels[None], sigma / 255
        noisy = pixels + level * rng.standard_normal(pixels.shape)
        if component.noise == "inverse-gamma":
            noisy, level = (
                GAMMA * pixels.clip(1e-3) / rng.gamma(GAMMA - 1, size=pixels.shape),
                1 / GAMMA,
            )
        return torch.tensor(noisy, dtype=torch.float32), torch.full((1, 1, 1, 1), level)

    def denoise(x, level):
        return CONSTRUCTIONS[component.construction](network, x, level)

    def norm(x, level):
        start = torch.tensor(rng.standard_normal(x.shape), dtype=x.dtype)
        if component.construction == "gradient-step":
            return extremes(hessian_at(network, x, level), start, LANCZOS_STEPS)[0].abs().max()
        x.requires_grad_()
        output = 2 * denoise(x, level) - x if name == "lmmo-lite" else x - denoise(x, level)
        return jacobian_norm(output, x, start, LANCZOS_STEPS)

    with torch.no_grad():
        errors = [denoise(*corrupt(i, 25))[0].clamp(0, 1).numpy() - i.pixels for i in test.images()]
    print(f"{name}: {mean_psnr(errors):.2f} dB", flush=True)
    for sigma in (20, 10, 40) if "prox" in name else (20,):
        constant = max(norm(*corrupt(image, sigma)).item() for image in validation.images())
        print(f"  Lipschitz constant at σ = {sigma}: {constant:.3f}", flush=True)


def against_ffdnet():
    """On whole images, where FFDNet's figures were published, and with the same noise for all."""
    classes, images = load_registry().of(Denoiser), list(CBSD10(crop=None).images())
    for name in ("ffdnet", "lite", "base"):
        denoise, means = classes[name]().build(3, torch.device("cpu")), []
        for sigma in (25 / 255, 50 / 255):
            rng, errors = np.random.default_rng(0), []
            for image in images:
                noisy = image.pixels + sigma * rng.standard_normal(image.pixels.shape, np.float32)
                denoised = denoise(torch.tensor(noisy)[None], sigma)[0].clamp(0, 1)
                errors.append(denoised.numpy() - image.pixels)
            means.append(f"{mean_psnr(errors):.2f}")
        print(f"{name}, whole images: {' and '.join(means)} dB at σ = 25 and 50", flush=True)


def mean_psnr(errors):
    return np.mean([-10 * np.log10(np.square(error).mean()) for error in errors])


if __name__ == "__main__":
    against_ffdnet()
    for name in sys.argv[1:] or NAMES:
        measure(name)
