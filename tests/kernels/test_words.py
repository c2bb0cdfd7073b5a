import numpy as np
import pytest

from sscp_cli.kernels.words import holds_word

WORDS = b"PAR1AR1PR1PA1PAR"


@pytest.mark.parametrize("size", [0, 3, 4, 21, 203])
def test_a_word_is_found_at_every_multiple_of_four_and_nowhere_else(size, native, without_kernels):
    assert not holds_word(memoryview(bytes(size)), WORDS)
    for place in range(size - 3):
        data = np.zeros(size, np.uint8)
        data[place : place + 4] = list(WORDS[place // 4 % 4 * 4 :][:4])
        found = holds_word(data.data, WORDS), without_kernels(holds_word, data.data, WORDS)
        assert found == (place % 4 == 0,) * 2
