"""The plumbing of numba and LLVM.

The decorators are in `jit.py`. When you write a kernel:

- A new user waits for every compile. Allocation, array expressions, slices and literal arguments all lengthen it, so
  write plain loops over work arrays that the caller passes in. `python -m tests.benchmarks start` measures it.
- For vector instructions, use `simd_rows.py` within a small matrix, and `simd.py` across many rows or series.
- Read an array before any branch of a `row_kernel`, or numba counts references to it in every row.
- A kernel checks no index and cannot be interrupted. Say beside each work array why it is large enough. Give each loop
  a count, or a comment that says what bounds it. A criterion can be inf or NaN.
- Never turn on numba's fast math. Fresh and cached code could then round differently, and one seed give two chains.
"""
