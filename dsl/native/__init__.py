"""The LLVM IR builder, vector maths, and the JIT. It knows nothing of models."""
