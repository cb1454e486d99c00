"""This package holds the LLVM IR builder, vector maths and the JIT. It knows nothing of models."""
