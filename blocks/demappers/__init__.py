"""Soft demappers. Each gives one log-likelihood ratio a bit, log P(0) / P(1)."""

from tailwave.blocks.demappers.constellations import SoftDemapper

__all__ = ["SoftDemapper"]
