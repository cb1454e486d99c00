"""This package emits LLVM IR for programs, and decides on their memory, their loops and their vectors."""
