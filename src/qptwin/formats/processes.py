"""Anything that describes a gate or an instrument."""

import numpy as np

from qptwin.formats.objects import instrument_maps, to_channel
from qptwin.quantum.channel import Channel
from qptwin.quantum.instrument import instrument_of


def to_process(process: object) -> Channel:
    """As `to_channel`, but a circuit that measures is an `Instrument`."""
    maps = instrument_maps(process)
    return to_channel(process) if maps is None else instrument_of(list(maps), np.array(list(maps.values())))
