"""Networks in other formats, to validated cases."""

from typing import Any

from gridlane.loading import Source, read_power, read_transport
from gridlane_dso.case import PowerCase
from gridlane_shared.importing.draft import Imported
from gridlane_tso.case import TransportCase


def import_transport(network: Source, **options: Any) -> Imported[TransportCase]:
    """TNTP, GMNS, plain tables or a case, with the options of `gridlane import roads`."""
    return read_transport(network, **options)[0]


def import_power(feeder: Source, **options: Any) -> Imported[PowerCase]:
    """MATPOWER, pandapower JSON, plain tables or a case, with the options of `gridlane import feeder`."""
    return read_power(feeder, False, **options)
