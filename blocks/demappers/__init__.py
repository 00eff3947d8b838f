"""Soft demappers. Each gives one log-likelihood ratio a bit, log P(0) / P(1)."""

from tailwave.blocks.demappers.constellations import SoftDemapper
from tailwave.blocks.demappers.optical import OokDemapper, PpmDemapper

__all__ = ["OokDemapper", "PpmDemapper", "SoftDemapper"]
