"""Gamma Vacuum DIGITEL QPC, MPCq, MPCe and MPC: ion pump controllers with several supplies."""

from protocols.digitel.qpc.driver import QPC, AutoRestart

__all__ = ["QPC", "AutoRestart"]
