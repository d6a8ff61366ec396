"""Write frame.tif, the README's example: python benchmarks/example_frame.py"""

import numpy as np
import skimage.color
import skimage.data
import tifffile

PHOTONS, GAIN, OFFSET, READ_NOISE = 15, 4, 100, 3

sky = skimage.color.rgb2gray(skimage.data.hubble_deep_field())[400:656, 330:586]
rng = np.random.default_rng(0)
readings = OFFSET + GAIN * rng.poisson(PHOTONS * sky) + rng.normal(0, READ_NOISE, sky.shape)
tifffile.imwrite("frame.tif", readings.round().astype(np.uint16))
