"""Serial links over copper: the channel, the fixed equalizers, and the sampler with its clock."""

from tailwave.blocks.wireline.channel import SParameterChannel
from tailwave.blocks.wireline.clock import ClockRecovery
from tailwave.blocks.wireline.filters import Ctle, TransmitFfe
from tailwave.blocks.wireline.sampler import Sampler, SlicerOffset

__all__ = ["ClockRecovery", "Ctle", "SParameterChannel", "Sampler", "SlicerOffset", "TransmitFfe"]
