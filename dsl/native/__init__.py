"""The LLVM IR builder, vector maths, the JIT and its cache. It knows nothing of models."""
