import jiwer

from benchmarks.scores import block_errors


def test_errors_go_to_their_sentences():
    units, errors = block_errors(
        ["Le chat dort.", "Il pleut.", "Bonne nuit."], "oh le chat dort il bonne vie", "fr"
    )
    assert (units.tolist(), errors.tolist()) == ([3, 2, 2], [1, 1, 1])


def test_a_long_text_is_cut_into_blocks_that_add_up():
    said, heard = "金属艺术很美" * 40, "金属技术美" * 42
    units, errors = block_errors([said], heard, "zh")
    assert units.tolist() == [100, 100, 40]
    assert errors.sum() / units.sum() == jiwer.cer(said, heard)
