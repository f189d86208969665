"""Every error that Farfield raises on purpose."""


class FarfieldError(Exception):
    """Bad data or a failed check. The message is for the user: it names the file and the cause."""


class UsageError(FarfieldError, ValueError):
    """An argument or option that makes no sense."""


class CatalogError(FarfieldError):
    """A built catalog, or one of its shards, is missing, damaged or too new."""


class DeviceError(FarfieldError):
    """Vulkan is missing, or the device failed."""
