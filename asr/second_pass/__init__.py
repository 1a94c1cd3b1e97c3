"""Enhanced features for Whisper's second pass: a learned gain, refined by phone-state feedback."""

GAIN_FILE, PHONE_STATES_FILE, REFINER_FILE = MODEL_FILES = "gain.onnx", "phone-states.npz", "refiner.onnx"
