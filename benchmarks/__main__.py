from benchmarks.runner import main

NAMES = (
    *("accuracy", "words", "align", "speakers", "search", "review", "finetune", "enhancement", "names"),
    *("speed", "gpu", "memory", "scale", "faults", "feeding", "snapshot", "estimate", "redaction"),
)

if __name__ == "__main__":
    main("benchmarks", NAMES)
