"""The classes of results, under the module that the first release's pickles name."""

from netsim._storage.results import CapacityResults, Results, RunResults, SweepResults

__all__ = ["CapacityResults", "Results", "RunResults", "SweepResults"]
