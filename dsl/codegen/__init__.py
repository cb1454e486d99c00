"""Programs and integrator loops to kernels."""
