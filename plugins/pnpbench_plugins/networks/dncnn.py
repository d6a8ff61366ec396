"""The 20-layer DnCNN of Pesquet et al. 2021, with its tensors named as in published files."""

from torch import Tensor, nn
from torch.nn import functional

WIDTH = 64
DEPTH = 20


class DnCNN(nn.Module):
    """Blind: it takes a noise level only to be called like the other networks."""

    def __init__(self, channels: int, negative_slope: float = 0.01) -> None:
        super().__init__()
        self.negative_slope = negative_slope
        self.in_conv = nn.Conv2d(channels, WIDTH, 3, padding=1)
        self.conv_list = nn.ModuleList(
            nn.Conv2d(WIDTH, WIDTH, 3, padding=1) for _ in range(DEPTH - 2)
        )
        self.out_conv = nn.Conv2d(WIDTH, channels, 3, padding=1)

    def forward(self, x: Tensor, _level: Tensor) -> Tensor:
        features = x
        for convolution in (self.in_conv, *self.conv_list):
            features = functional.leaky_relu(convolution(features), self.negative_slope)
        return x + self.out_conv(features)
