"""Modules that have moved, under the names that pickles of earlier releases have for them."""

import sys

from netsim._inputs import plan
from netsim._storage import results

sys.modules["netsim._lorawan.plan"] = plan
sys.modules["netsim._stored"] = results
