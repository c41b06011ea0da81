"""What every layer needs: errors, limits, text, compiled kernels and registries."""
