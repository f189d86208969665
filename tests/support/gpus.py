"""Makes a software driver take the paths of a GPU."""


def pretend_gpu(monkeypatch):
    from farfield.vk.device import Device  # only now, since importing it picks the driver

    open_device = Device._open_device

    def opened(device, physical):
        open_device(device, physical)
        device.software = False
        if "llvmpipe" in device.driver:  # Its anisotropic filter garbles edges in compute shaders.
            device.features.discard("samplerAnisotropy")

    monkeypatch.setattr(Device, "_open_device", opened)
