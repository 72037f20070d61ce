"""Myoloop on microcontrollers: the serial protocol, two firmwares, and deployment."""

from myoloop_bridge.deployment import Deployment, deploy

__all__ = ["Deployment", "deploy"]
