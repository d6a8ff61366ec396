"""Facts about earlier releases, which keep their plugins and stored files working. They are
history, so an entry here is never edited."""

from typing import Any

_FIRST_NAMES = {
    "operator": "blur ct identity",
    "denoiser": "lite ct-lite gs-lite prox-lite lmmo-lite b-lite gs-drunet prox-drunet b-drunet "
    "lmmo ffdnet bm3d tv deepinv exact-mixture exact-gaussian",
    "sampler": "rpnp-ula ppnp-ula rpnp-skrock pnp-mla latent-langevin",
    "baseline": "wiener richardson-lucy fbp pip pnp-bpg phd-net phd-net-lite",
    "dataset": "demo demo-ct folder lidc set3c cbsd10 bsds-val bsds-train exact-mixture "
    "exact-gaussian",
    "metric": "psnr ssim lpips",
    "recipe": "lite lite-grey ct-lite gs-lite prox-lite b-lite gs-drunet prox-drunet b-drunet "
    "lmmo-lite lmmo phd-net-lite phd-net",
}
ALWAYS_TAKEN = {(kind, name) for kind, names in _FIRST_NAMES.items() for name in names.split()}
"""The first release's built-ins. Any other name may have been a plugin's before it was ours."""

_SOURCE_HASHES = {
    "f263ae4cd8b0845d": ("operator", "blur"),
    "c60cd71cba8d0bc8": ("operator", "ct"),
    "ce5940d6eb6b0310": ("operator", "identity"),
    "1c54d985c0b766dc": (
        "denoiser",
        "lite ct-lite gs-lite prox-lite lmmo-lite b-lite ct-prox-lite",
    ),
    "4f61f7ee9ec03e81": ("denoiser", "base prox-base b-base"),
    "72eac3023728f718": ("denoiser", "ct-base"),
    "72af1505d96dfe85": ("denoiser", "gs-drunet prox-drunet b-drunet"),
    "1dabdd1139d3074b": ("denoiser", "lmmo"),
    "4a5cdfff9ca0a853": ("denoiser", "ffdnet"),
    "e0dff84cd1faf9b8": ("denoiser", "bm3d"),
    "2a1e958e4b240dea": ("denoiser", "tv"),
    "780dcc7d5c89acf1": ("denoiser", "deepinv"),
    "20f6514290e3d1cb": (
        "denoiser",
        "exact-mixture exact-gaussian exact-mixture-root exact-gaussian-root",
    ),
    "f658bae008f4d699": ("sampler", "rpnp-ula ppnp-ula"),
    "e67b7ac7cafc1259": ("sampler", "rpnp-skrock"),
    "159681aad6106596": ("sampler", "pnp-mla"),
    "88fb9e31f226932a": ("sampler", "latent-langevin"),
    "4c88b18d0ef67a71": ("sampler", "root-langevin"),
    "2cc13458b86529e1": ("sampler", "prox-diffpir"),
    "e13ad2fe9e710bf0": ("sampler", "pnp-dm"),
    "2efee9840f5f4e5d": ("sampler", "daps"),
    "63b28b69fc7c2a83": ("sampler", "dps"),
    "bb224d539345c493": ("sampler", "psgla"),
    "39c137432004cbb8": ("baseline", "wiener"),
    "24593752d1454568": ("baseline", "richardson-lucy"),
    "6ad09bd7bca5ad95": ("baseline", "fbp"),
    "71753b4a7fd561c2": ("baseline", "pip"),
    "f33b80e1bd586cfb": ("baseline", "pnp-bpg"),
    "8f60210a9f188526": ("baseline", "phd-net phd-net-lite"),
    "443e0d5e36d4cae7": ("baseline", "vst"),
    "5c9986f661979aeb": ("baseline", "raw gaussian-blur"),
    "4809b9ea0f8dce4f": (
        "dataset",
        "exact-mixture exact-gaussian exact-mixture-root exact-gaussian-root",
    ),
    "7b48737f1983233e": ("metric", "psnr ssim"),
    "37ce5dde0606428c": ("metric", "lpips"),
    "466ad6d2544bd55e": ("framework", "baseline"),
    "9de09241f4fd8cdf": ("framework", "sampler"),
}
FIRST_REVISION = {
    (kind, name): hashed
    for hashed, (kind, names) in _SOURCE_HASHES.items()
    for name in names.split()
}
"""Format 2 keyed its rows on these hashes of the source. Revision 1 is that same code, and goes
by them, so those rows, their arrays and their checkpoints keep their names."""

FORMER_SETTINGS: dict[str, dict[str, Any]] = {"dps": {"scaling": "plain"}}
"""What settings that were tuned before format 3 took for granted."""
