"""Every trick that serves one back end, kept apart so that a kernel reads like its paper."""
