"""Drawing with Vulkan."""
