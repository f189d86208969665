"""Vulkan alone: loader, device, memory, pipelines, commands and swapchain. It knows no scene."""
