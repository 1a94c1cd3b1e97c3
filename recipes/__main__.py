from benchmarks.runner import main
from recipes.output import arguments

NAMES = (
    *("whisper-calibrators", "frame-calibrators", "hmm-calibrator", "gain", "adapter", "gate", "arbiter"),
    *("phone-network", "word-edges", "repeats", "speaker-projection", "speaker-merging", "overlap-costs"),
    *("letter-rules", "spotting-model", "spotting-network", "search-weights", "polynomials"),
    *("portable-linear", "tiny-parakeets", "general-speech", "granite-repeats", "respelling"),
)

if __name__ == "__main__":
    main("recipes", NAMES, arguments)
