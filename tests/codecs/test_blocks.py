from condensin.codecs.blocks import Usage
from condensin.codecs.ids import Codec


def test_usage_adds_up_by_column():
    total = Usage().add("name", 10, [Codec.TOKENS])
    total.merge(Usage().add("name", 2.5, [Codec.RANS]).add("flag", 1))
    assert total.sizes == {"name": 12.5, "flag": 1}
    assert total.codecs == {"name": {Codec.TOKENS, Codec.RANS}, "flag": set()}
