"""The backend for IBM devices, fake devices and any other ``BackendV2``."""

from qfd_backends.device.backend import DeviceBackend

__all__ = ["DeviceBackend"]
