import numpy as np
import pytest
from PIL import Image

from gpupro.core.errors import InputError, TooLargeError
from gpupro.io import read, read_vectors


def test_a_mixed_folder(tmp_path):
    (tmp_path / "sub").mkdir()
    Image.new("RGB", (40, 9), (10, 20, 30)).save(tmp_path / "a.BMP")
    Image.new("L", (5, 5), 100).save(tmp_path / "b.jpg")
    Image.new("RGBA", (5, 7), (0, 0, 0, 0)).save(tmp_path / "c.png")
    Image.fromarray(np.full((3, 3), 257 * 128, dtype=np.uint16)).save(tmp_path / "sub/d.png")
    (tmp_path / "notes.txt").write_text("holiday")
    (tmp_path / "._a.jpg").write_text("left by macOS")

    photos = read(tmp_path, image_size=2)
    assert photos.labels == ["a.BMP", "b.jpg", "c.png", "sub/d.png"]
    assert (photos.image_shape, photos.values.dtype) == ((2, 2, 3), np.uint8)
    assert photos.values.tolist() == [[10, 20, 30] * 4, [100] * 12, [255] * 12, [128] * 12]
    assert "skipped 2 other files" in photos.summary


def test_photos_are_turned_upright(tmp_path):
    upright = Image.fromarray(np.random.default_rng(0).integers(256, size=(4, 4, 3), dtype="u1"))
    exif = Image.Exif()
    exif[0x0112] = 6  # the orientation: turn clockwise to view
    upright.rotate(90).save(tmp_path / "a.png", exif=exif)
    assert np.array_equal(read_vectors(tmp_path, image_size=4).values[0], np.ravel(upright))


def test_faults_are_named(tmp_path):
    with pytest.raises(InputError, match="no JPEG"):
        read(tmp_path)
    (tmp_path / "broken.jpg").write_bytes(b"\xff\xd8\xff")
    with pytest.raises(InputError, match=r"broken\.jpg"):
        read(tmp_path)
    with pytest.raises(InputError, match="image_size="):
        read(tmp_path, image_size=0)
    with pytest.raises(TooLargeError):
        read(tmp_path, image_size=10**8)
