"""Vector arithmetic and compiling. It knows no statistics, and offers kernels a `number` with a
value for each draw, `batches` of them, small matrices (`algebra`) and the decorators in `jit`.
"""
