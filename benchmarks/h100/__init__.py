"""What the fits would cost on an NVIDIA H100, from programs compiled without one."""
