from benchmarks.runner import main

NAMES = (
    *("accuracy", "words", "speakers", "search", "review", "finetune", "enhancement"),
    *("speed", "memory", "scale", "faults", "snapshot"),
)

if __name__ == "__main__":
    main("benchmarks", NAMES)
