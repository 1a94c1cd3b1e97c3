"""ONNX Runtime on the processor."""

from typing import Any


def cpu_session(model: bytes | str, threads: int = 1, *, keeps_plans: bool = True) -> Any:
    """If it `keeps_plans`, it holds a memory plan for each shape of input that it has met."""
    import onnxruntime  # It is slow to load, and the int8 kernels seldom need it.

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads, options.inter_op_num_threads = threads, 1
    options.enable_mem_pattern = keeps_plans
    return onnxruntime.InferenceSession(model, options, ["CPUExecutionProvider"])
