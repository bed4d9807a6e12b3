from phymodel.runtime import digests


def test_no_flipped_bit_and_no_other_name_passes_a_seal(tmp_path):
    path = tmp_path / "a"
    path.write_text(f"before {digests.BLANK_SEAL} after")
    digests.seal(path, "a")
    data = path.read_bytes()
    assert digests.is_intact(data, "a") and not digests.is_intact(data, "b")
    number = int.from_bytes(data)
    flipped = ((number ^ 1 << bit).to_bytes(len(data)) for bit in range(8 * len(data)))
    assert not any(digests.is_intact(other, "a") for other in flipped)


def test_the_digest_follows_every_source_of_a_package_and_of_phymodel(tmp_path, monkeypatch):
    monkeypatch.setattr(digests, "_ROOT", tmp_path)

    def digest_with(name, text):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_bytes(text)
        return digests.code_digest.__wrapped__("lut")

    names = ("lut/_grids.py", "lut/_model/frames.py", "phymodel/_awgn.py", "phymodel/data/a.csv")
    *earlier, last = (digest_with(name, b"1\n") for name in names)
    assert len({*earlier, last}) == 4
    assert digest_with("lut/_grids.py", b"1\r\n") == digest_with("netsim/_run.py", b"2") == last
