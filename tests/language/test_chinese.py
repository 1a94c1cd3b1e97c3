import pytest

from asr.language.chinese import convert_words, fold_script, main_script


@pytest.mark.parametrize(
    ("words", "script", "expected"),
    [
        ("头 发 ， 发 现", "zh-Hant", "頭 髮 ， 發 現"),
        ("皇 后 以 后 为 什么", "zh-Hant", "皇 后 以 後 為 什麼"),
        ("頭 发 髮 GPU 软件", "zh-Hant", "頭 髮 髮 GPU 軟件"),
        ("台 北 的 裡 面", "zh-Hant", "台 北 的 裡 面"),
        ("乾 隆 很 乾 淨", "zh-Hans", "乾 隆 很 干 净"),
        ("看 著 著 名 的 藝术 什么 什麼", "zh-Hans", "看 着 著 名 的 艺术 什么 什么"),
        ("", "zh-Hans", ""),
    ],
)
def test_words_are_converted_in_context(words, script, expected):
    assert convert_words(words.split(), script) == expected.split()


@pytest.mark.parametrize(
    ("text", "script"),
    [("这是艺术，金屬", "zh-Hans"), ("台北的皇后與艺術", "zh-Hant"), ("中文 and more", None), ("", None)],
)
def test_the_main_script(text, script):
    assert main_script(text) == script


def test_both_scripts_fold_alike():
    assert fold_script("為什麼看著裡面的頭髮瞭解") == fold_script("为什么看着里面的头发了解")
